/* A plant in C, written from docs/wire-format.md: a tank that a pump fills, sampled by the clock.
 *
 *     cc -O2 plant.c -o plant -lzmq -lm
 *     ./plant tcp://127.0.0.1:5790 [SECONDS_A_SAMPLE]
 *
 * It has no keys, so bind it to a local address only. It assumes a little-endian machine.
 */
#include <errno.h>
#include <math.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <zmq.h>

enum { HELLO = 1, DESCRIPTION, SAMPLE, INPUT, RELEASE, WATCH };
enum { OFFERED, GRANTED, BUSY, WATCHED };
enum { VERSION = 1, MAX_MISSES = 5 };
static const double SAMPLE_TIME = 0.05, U_MIN = 0, U_MAX = 2, U_SAFE = 0, LEASE = 1;

typedef struct { char magic[4]; uint16_t version, kind; int64_t plant, controller, sequence; } Header;
typedef struct { Header h; int64_t claim, nu, ny, np; double ts, period, min, max, safe; } Description;
typedef struct { Header h; int64_t misses, age, no_y, no_p; double trip, late, y, applied; } Sample;
typedef struct { Header h; double u; } Input;
typedef struct { char bytes[256]; int size; } Route;

static volatile sig_atomic_t stopping;
static void *router;
static Route owner_route, watcher_route;
static int64_t self, owner, former_owner, watcher, sequence, misses, age = 1;
static double period, heard_at, round_trip, applied, level = 0.25;

/* The process itself. A real one would read a sensor and write to an actuator. */
static double measure(void) { return level; }
static void apply(double u) { level = fmax(level + SAMPLE_TIME * (u - sqrt(level)), 0); }

static void stop(int number) { stopping = number; }

static double now(clockid_t clock) {
    struct timespec t;
    clock_gettime(clock, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static Header header(int kind, int64_t controller, int64_t number) {
    return (Header){{'R', 'T', 'M', 'X'}, VERSION, kind, self, controller, number};
}

static void post(const Route *route, const void *frame, size_t size) {
    if (zmq_send(router, route->bytes, route->size, ZMQ_SNDMORE | ZMQ_DONTWAIT) >= 0)
        zmq_send(router, frame, size, ZMQ_DONTWAIT);
}

/* Return the frame's full size, or -1 if none came in time or it had several parts. */
static int receive(Route *route, Input *frame, double seconds) {
    zmq_pollitem_t item = {router, 0, ZMQ_POLLIN, 0};
    if (zmq_poll(&item, 1, (long)ceil(1e3 * seconds)) <= 0) return -1;
    route->size = zmq_recv(router, route->bytes, sizeof route->bytes, 0);
    int size = zmq_recv(router, frame, sizeof *frame, 0), more;
    size_t length = sizeof more;
    while (zmq_getsockopt(router, ZMQ_RCVMORE, &more, &length) == 0 && more) {
        zmq_recv(router, frame, 0, 0);
        size = -1;
    }
    return size;
}

static void greet(const Route *route, const Header *hello) {
    int claim = OFFERED;
    if (hello->version == VERSION && hello->plant == self) {
        int vacant = !owner || now(CLOCK_MONOTONIC) - heard_at > LEASE;
        claim = vacant || hello->controller == owner ? GRANTED : BUSY;
        if (hello->kind == WATCH) claim = WATCHED;
    }
    if (claim == GRANTED) owner = hello->controller, owner_route = *route;
    if (claim == WATCHED) watcher = hello->controller, watcher_route = *route;
    Description plant = {header(DESCRIPTION, hello->controller, hello->sequence),
                         claim, 1, 1, 0, SAMPLE_TIME, period, U_MIN, U_MAX, U_SAFE};
    post(route, &plant, sizeof plant);
}

/* Handle frames up to the time `until`. Return the kind that ended the wait early, or 0. */
static int await(double until, int64_t open_sample, double *u) {
    Route route;
    Input in;
    for (double left; !stopping && (left = until - now(CLOCK_MONOTONIC)) > 0;) {
        int size = receive(&route, &in, left);
        if (size < (int)sizeof in.h || memcmp(in.h.magic, "RTMX", 4)) continue;
        if (!in.h.controller || in.h.controller == former_owner) continue;
        if (in.h.kind == HELLO || in.h.kind == WATCH) greet(&route, &in.h);
        if (in.h.version != VERSION || in.h.plant != self || in.h.controller != owner) continue;
        heard_at = now(CLOCK_MONOTONIC);
        if (in.h.kind == RELEASE && size == sizeof in.h) return RELEASE;
        if (in.h.kind == INPUT && size == sizeof in && open_sample >= 0 &&
            in.h.sequence == open_sample && isfinite(in.u)) {
            *u = in.u;
            return INPUT;
        }
    }
    return 0;
}

static void take_sample(double due, int outcome) {
    double start = now(CLOCK_MONOTONIC), u = applied;
    Sample sample = {header(SAMPLE, owner, sequence), misses, age, 0, 0,
                     round_trip, fmax(start - due, 0), measure(), applied};
    if (owner) post(&owner_route, &sample, sizeof sample);
    sample.h.controller = watcher;
    if (watcher && watcher != owner) post(&watcher_route, &sample, sizeof sample);
    if (outcome != RELEASE) outcome = await(start + period, sequence, &u);
    round_trip = outcome == INPUT ? now(CLOCK_MONOTONIC) - start : 0;
    misses = outcome == INPUT ? 0 : misses + 1;
    if (outcome == RELEASE || misses > MAX_MISSES) u = U_SAFE;
    age = outcome == INPUT || u != applied ? 1 : age + 1;
    apply(applied = fmin(fmax(u, U_MIN), U_MAX));
    sequence++;
    if (outcome == RELEASE) {
        Header farewell = header(RELEASE, owner, 0);
        post(&owner_route, &farewell, sizeof farewell);
        former_owner = owner, owner = 0;
    }
}

int main(int count, char **words) {
    period = count > 2 ? atof(words[2]) : SAMPLE_TIME;
    if (count < 2 || !(period > 0 && period < 3600))
        return fprintf(stderr, "usage: plant ENDPOINT [SECONDS_A_SAMPLE]\n"), 2;
    self = (int64_t)(1e6 * now(CLOCK_REALTIME)); /* differs from one start to the next */
    applied = U_SAFE;
    void *context = zmq_ctx_new();
    router = zmq_socket(context, ZMQ_ROUTER);
    zmq_setsockopt(router, ZMQ_LINGER, &(int){0}, sizeof(int));
    if (zmq_bind(router, words[1]))
        return fprintf(stderr, "cannot bind %s: %s\n", words[1], zmq_strerror(errno)), 1;
    signal(SIGINT, stop);
    signal(SIGTERM, stop);
    for (double due = now(CLOCK_MONOTONIC); !stopping;) {
        take_sample(due, await(due, -1, NULL));
        due = fmax(due + period, now(CLOCK_MONOTONIC));
    }
    apply(U_SAFE);
    zmq_close(router);
    return zmq_ctx_term(context);
}
