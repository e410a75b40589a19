/* The gradient of the QP that OSQP and DAQP solve. A sample is the state, then the preview. */
#include "problem.h" /* SIZE, STATES, KNOWN and the tables, written by peers.py */

static float previous[OUT_COUNT];
static float gradient[SIZE];

static void update_gradient(const float *sample)
{
    float known[KNOWN] = {1};
    for (int k = 0; k < IN_COUNT; ++k) {
        known[1 + k + (k < STATES ? 0 : OUT_COUNT)] = sample[k];
    }
    for (int i = 0; i < OUT_COUNT; ++i) {
        known[1 + STATES + i] = previous[i];
    }
    for (int row = 0; row < SIZE; ++row) {
        float total = 0;
        for (int k = 0; k < KNOWN; ++k) {
            total += GRADIENT[row * KNOWN + k] * known[k];
        }
        gradient[row] = total;
    }
}

static void issue(const float *plan, float *command)
{
    for (int i = 0; i < OUT_COUNT; ++i) {
        command[i] = previous[i] = plan[i];
    }
}
