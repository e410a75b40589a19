"""The source of the tests' FMU: a first-order lag behind a valve that chokes as the flow grows."""

import math

from pythonfmu import DefaultExperiment, Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class LaggedValve(Fmi2Slave):
    default_experiment = DefaultExperiment(step_size=0.1)

    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.opening, self.flow, self.gain, self.time = 0.0, 0.0, 2.0, 0.0
        self.register_variable(Real("opening", causality=Fmi2Causality.input))
        self.register_variable(Real("flow", causality=Fmi2Causality.output))
        self.register_variable(Real("time", causality=Fmi2Causality.local))
        self.register_variable(
            Real("gain", causality=Fmi2Causality.parameter, variability=Fmi2Variability.tunable)
        )

    def do_step(self, current_time, step_size):
        steady = self.gain * self.opening / (1 + self.flow**2)
        self.flow += (steady - self.flow) * (1 - math.exp(-step_size))
        self.time = current_time + step_size
        return abs(self.opening) < 100
