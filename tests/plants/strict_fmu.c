/* The tests' FMU for FMI 2 and 3: level' = inflow. It writes each call to the file $FMU_TRACE.
 * An inflow of 102, 103 or 104 fails the step with that status less 100. 105 asks to end (FMI 3).
 */
#include <stdio.h>
#include <stdlib.h>

#include "fmi2FunctionTypes.h"
#include "fmi3FunctionTypes.h"

enum { TIME, INFLOW, LEVEL, COUNT };

typedef struct {
    double values[COUNT];
    fmi2CallbackLogger log2;
    fmi3LogMessageCallback log3;
} Tank;

static int called(const char *name) {
    FILE *trace = fopen(getenv("FMU_TRACE"), "a");
    fprintf(trace, "%s\n", name);
    fclose(trace);
    return 0;
}

static int get(Tank *tank, const unsigned *references, size_t count, double *values) {
    for (size_t i = 0; i < count; i++) values[i] = tank->values[references[i]];
    return called("get");
}

static int set(Tank *tank, const unsigned *references, size_t count, const double *values) {
    for (size_t i = 0; i < count; i++) tank->values[references[i]] = values[i];
    return called("set");
}

static int fail(Tank *tank, int status, const char *why) {
    if (tank->log2) tank->log2(NULL, "tank", status, "error", "%s", why);
    if (tank->log3) tank->log3(NULL, status, "error", why);
    return status;
}

static int step(Tank *tank, double time, double length) {
    double *x = tank->values;
    called("step");
    if (time != x[TIME]) return fail(tank, 3, "the step starts at another time than mine");
    if (x[INFLOW] >= 102 && x[INFLOW] <= 104) return fail(tank, x[INFLOW] - 100, "the pipe burst");
    x[LEVEL] += length * x[INFLOW];
    x[TIME] += length;
    return 0;
}

void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources,
                      const fmi2CallbackFunctions *callbacks, int visible, int logging) {
    Tank *tank = calloc(1, sizeof(Tank));
    tank->log2 = callbacks->logger;
    return tank;
}
int fmi2SetupExperiment(Tank *tank, int has_tolerance, double tolerance, double start, int has_stop,
                        double stop) {
    tank->values[TIME] = start;
    return 0;
}
int fmi2EnterInitializationMode(Tank *tank) { return 0; }
int fmi2ExitInitializationMode(Tank *tank) { return 0; }
int fmi2GetReal(Tank *t, const unsigned *at, size_t n, double *x) { return get(t, at, n, x); }
int fmi2SetReal(Tank *t, const unsigned *at, size_t n, double *x) { return set(t, at, n, x); }
int fmi2DoStep(Tank *tank, double time, double length, int last) { return step(tank, time, length); }
int fmi2Terminate(Tank *tank) { return called("terminate"); }
void fmi2FreeInstance(Tank *tank) { called("free"), free(tank); }

void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources,
                                  bool visible, bool logging, bool events, bool early_return,
                                  const unsigned *required, size_t count, void *environment,
                                  fmi3LogMessageCallback log, void *update) {
    Tank *tank = calloc(1, sizeof(Tank));
    tank->log3 = log;
    return tank;
}
int fmi3EnterInitializationMode(Tank *tank, bool has_tolerance, double tolerance, double start,
                                bool has_stop, double stop) {
    tank->values[TIME] = start;
    return 0;
}
int fmi3ExitInitializationMode(Tank *tank) { return 0; }
int fmi3GetFloat64(Tank *t, const unsigned *at, size_t n, double *x, size_t m) {
    return get(t, at, n, x);
}
int fmi3SetFloat64(Tank *t, const unsigned *at, size_t n, double *x, size_t m) {
    return set(t, at, n, x);
}
int fmi3DoStep(Tank *tank, double time, double length, bool last, bool *event, bool *end,
               bool *early, double *reached) {
    *end = tank->values[INFLOW] == 105;
    return step(tank, time, length);
}
int fmi3Terminate(Tank *tank) { return called("terminate"); }
void fmi3FreeInstance(Tank *tank) { called("free"), free(tank); }
