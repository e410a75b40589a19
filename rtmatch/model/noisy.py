"""An output's law from noisy data: least squares, with a ridge on the input coefficients."""

import numpy as np

from rtmatch.model.hankel import Factor
from rtmatch.model.regression import Indices, Solution, regress, removal_costs

# The ridge, as a share of each input's movement, where the inputs explain next to nothing.
RIDGE = 0.03
# Standard errors that a coefficient must pass to be more than chance, and to be beyond doubt.
CHANCE = 4.0
CERTAIN = 10.0


def noisy_law(factor: Factor, output: int) -> Solution:
    """Fit one output.

    A band-limited input leaves some combinations of its shifts almost unexcited. Plain least
    squares gives them huge weights, which a controller then believes. The ridge touches only
    those combinations, and vanishes with the residual.
    """
    matrix, target = factor.matrix, factor.target(output)
    plain = regress(matrix, factor.regressors, target)
    unexplained = plain.residual / max(factor.residual_without_inputs(output), 1e-300)
    ridge = RIDGE * min(unexplained, 1.0) * factor.movement * factor.holds_input
    columns = np.setdiff1d(plain.columns, _before_response(factor, plain))
    return regress(matrix, columns, target, ridge[columns])


def _before_response(factor: Factor, plain: Solution) -> Indices:
    """Return the newest input samples, where they clearly come too late to reach the output.

    Their coefficients are pure noise, which would hide the plant's delay from exact matching.
    """
    noise = plain.residual / np.sqrt(max(factor.rows - plain.rank, 1))
    costs = removal_costs(factor.matrix, plain)
    channels = factor.channels[plain.columns]
    idle: list[int] = []
    for channel in np.unique(channels[factor.holds_input[plain.columns]]):
        evidence = costs[channels == channel]
        first = int(np.argmax(evidence > CHANCE * noise))
        if evidence[first] > CERTAIN * noise:
            idle.extend(plain.columns[channels == channel][:first])
    return np.array(idle, dtype=np.intp)
