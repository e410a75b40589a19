/* A sample is y, and then the reference's preview. */
#include "controller.h"

static controller_state state;

void start(void)
{
    controller_init(&state);
}

int control(const float *sample, float *command)
{
    const float *reference = sample + CONTROLLER_OUTPUTS;
    return controller_step_preview(&state, sample, reference, CONTROLLER_HORIZON, 0, 0, command);
}
