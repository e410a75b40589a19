/* Two controllers in one program, under every call and every kind of number. It is also C++. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "first.h"
#include "second.h"

static double drawn(double centre, double size)
{
    static const double odd[] = {(double)NAN, (double)INFINITY, -1e30, 1e-44, 0.0, 1e6};
    const double usual = centre + size * (2.0 * rand() / RAND_MAX - 1);
    return rand() % 40 ? usual : odd[rand() % 6];
}

/* Arrays of just the size that a call may read, so that the sanitizer sees any step beyond. */
#define EXERCISE(name, NAME, centre) \
    static name##_real *name##_rows(int count) \
    { \
        name##_real *values = (name##_real *)malloc(count * sizeof *values); \
        for (int i = 0; i < count; ++i) values[i] = (name##_real)drawn(centre, 1); \
        return values; \
    } \
    static int exercise_##name(void) \
    { \
        name##_state *state = (name##_state *)malloc(sizeof *state); \
        name##_real u[NAME##_INPUTS], low[NAME##_INPUTS], high[NAME##_INPUTS]; \
        int faults = sizeof *state != NAME##_STATE_BYTES || name##_selftest(state, 0, 0); \
        name##_init(state); \
        for (int t = 0; t < 600; ++t) { \
            const int rows = 1 + rand() % (NAME##_HORIZON + 3); \
            name##_real *y = name##_rows(NAME##_OUTPUTS), *r = name##_rows(rows * NAME##_OUTPUTS); \
            name##_real *p = name##_rows(rows * NAME##_SCHEDULING); \
            name##_real *v = name##_rows(rows * NAME##_INPUTS); \
            if (t % 50 == 0) { \
                for (int i = 0; i < NAME##_INPUTS; ++i) high[i] = (low[i] = t % 3 - 2) + t % 7; \
                faults += name##_set_input_limits(state, low, high, 0) != 0; \
                name##_set_input_limits(state, 0, 0, v); \
                name##_set_output_limits(state, t % 100 ? y : 0, 0); \
                name##_set_weights(state, y, v, 0); \
            } \
            if (t % 37 == 0) name##_reset(state, v, r, p, t % 2 * rows); \
            if (t % 11 == 0) name##_set_applied(state, v); \
            const int status = t % 13 ? name##_step_preview(state, y, r, rows, p, rows, u) \
                                      : name##_step(state, y, t % 2 ? r : 0, 0, u); \
            faults += name##_status_name(status) == name##_status_name(-1); \
            for (int i = 0; i < NAME##_INPUTS; ++i) faults += !(low[i] <= u[i] && u[i] <= high[i]); \
            free(y), free(r), free(p), free(v); \
        } \
        free(state); \
        return faults; \
    }

EXERCISE(first, FIRST, 0.5)
EXERCISE(second, SECOND, 10)

int main(void)
{
    printf("%d faults\n", exercise_first() + exercise_second());
    return 0;
}
