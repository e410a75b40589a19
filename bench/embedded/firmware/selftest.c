/* Each sample runs the export's self-test. The command is its deviation. */
#include "controller.h"

static controller_state state;

void start(void) {}

int control(const float *sample, float *command)
{
    (void)sample;
    return controller_selftest(&state, command, 0);
}
