#include "api.h"
#include "condensed.h"
#include "utils.h"

static DAQPProblem problem;
static DAQPWorkspace work;

void start(void)
{
    problem.n = problem.m = problem.ms = SIZE;
    problem.H = (float *)HESSIAN;
    problem.f = gradient;
    problem.bupper = (float *)HIGH;
    problem.blower = (float *)LOW;
#ifndef WITHOUT_SETUP
    setup_daqp(&problem, &work, 0);
#endif
}

int control(const float *sample, float *command)
{
    update_gradient(sample);
    daqp_update_v(gradient, &work);
    daqp_update_d(&work, problem.bupper, problem.blower);
    const int outcome = daqp_ldp(&work);
    ldp2qp_solution(&work);
    issue(work.x, command);
    return outcome <= 0;
}
