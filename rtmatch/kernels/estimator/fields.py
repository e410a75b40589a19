"""The estimator's part of the workspace. `control/estimator.py` allocates and fills it.

The filter's state is (d, y(t), y(t - 1), ..., y(t - order + 1)), in blocks of ny. Its values are
`disturbance` and the outputs in the table. Behind an output map, y here is z.
"""

from rtmatch.kernels.runtime.block import (
    Block,
    Float,
    Int,
    IntMatrix,
    IntState,
    IntVector,
    Matrix,
    Vector,
)

# A sensor that has not been read for this many samples says nothing of its output's disturbance.
DEAD = 1000

# The columns of `evidence`: fading sums of products of whitened signals. The response is the
# innovation that an input's own effect would leave, were the input to have none.
INNOVATION_BY_RESPONSE, RESPONSE_SQUARED, STREAK = range(3)
# The elements of `unrest`.
INNOVATION_SQUARED, INNOVATION_BY_LAST, SWING = range(3)


class EstimatorFields(Block):
    order: Int
    filter_size: Int  # ny (1 + order)
    offset_free: Int
    disturbance: Vector  # (ny,): an addition to each law

    # Variances
    noisy: Int  # whether any sensor has noise
    sensor_variance: Vector  # (ny,); behind an output map, the least
    equation_variance: Vector
    drift_covariance: Matrix  # (ny, ny)
    settled_covariance: Matrix  # (filter_size, filter_size): where a start takes it from
    covariance: Matrix
    uncertain: IntState  # for how many more steps the past outputs have a covariance
    quiet_share: Float  # of the disturbance's gain, while its innovations look like noise
    mean_innovation: Vector  # (ny,)
    filter_rows: Matrix  # (ny + 1, filter_size): scratch

    # The laws' slopes at the newest sample: ny rows over the filter's state, then those in v
    slopes: Vector
    slope_count: Int  # of those that vary, each a sparse row over table offsets
    slope_place: IntVector
    slope_base: Vector
    slope_start: IntVector
    slope_offset: IntVector
    slope_coefficient: Vector
    input_slope_count: Int
    input_slope_place: IntMatrix  # (count, 3): the output, the input, and its table offset

    # This sample's readings, as the laws see them
    reading: Vector  # (ny,)
    reading_variance: Vector
    turn: Vector  # (ny,): of an angle, else 0
    has_angles: Int
    recorded_middle: Vector  # (ny,): an angle starts within half a turn of it
    curve_code: IntVector  # the output map, on a row that starts with y and z
    curve_count: Int
    curve_rows: Matrix  # one for readings, and one for references
    sensor_noise: Vector  # (ny,): its deviation in y

    # Outliers
    load_effect: Vector  # (ny,): what a load can do to an output in one sample
    recent_innovation: Vector  # a fading peak
    last_accepted: Vector
    unread: IntVector  # (ny,): samples since then
    doubted: IntVector  # samples since the first of a run of outliers; 0 outside one
    patience: Int  # how many samples such a run may last

    # The watch on the model. It suspects each input and, if there are several, all at once.
    suspects: Int
    response: Matrix  # (suspects, filter_size)
    evidence: Matrix  # (suspects, 3)
    telling_response: Vector  # (suspects,): the least RESPONSE_SQUARED that proves anything
    unrest: Vector  # (3,)
    last_innovation: Vector  # (ny,)
    fading: Float  # the share of the evidence that each sample forgets
    least_streak: Int
    load_rows: Matrix  # (nu, ny): from the disturbance to the load on each input
    recorded_span: Vector  # (nu,): of v
    overpowered: IntState  # for how many samples an input has been on a limit against a vast load
    mismatched: IntState
