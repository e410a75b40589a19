#include "condensed.h"
#include "osqp.h"
#include "workspace.h"

void start(void) {}

int control(const float *sample, float *command)
{
    update_gradient(sample);
    osqp_update_data_vec(&solver, gradient, 0, 0);
    osqp_solve(&solver);
    issue(solver.solution->x, command);
    return solver.info->status_val > OSQP_SOLVED_INACCURATE;
}
