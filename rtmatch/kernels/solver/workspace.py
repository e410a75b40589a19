"""Everything that a step reads and writes. `control/assembly.py` allocates and fills it.

The solver's own inputs are called v: they are u, or h(u) where the controller works behind h.
A trajectory is an (N + 1, nu + ny) matrix whose row t is (v(t), y(t)). v(N) is unused, and the
terminal residual follows the last row. A trajectory counts its outputs from the end of the dead
time, so y(0) is the last that no new input can change: without a dead time, the measurement.
"""

from rtmatch.kernels.estimator.fields import EstimatorFields
from rtmatch.kernels.precision import by_precision
from rtmatch.kernels.runtime.block import (
    Float,
    FloatState,
    Int,
    IntMatrix,
    IntState,
    IntVector,
    Matrix,
    Vector,
)

# What the history holds: nothing, inputs without a measurement, the rows of a reset, a stored
# controller's estimates, or its own.
EMPTY, BLIND, GIVEN, RESUMED, RUNNING = range(5)

# How an input moves in a step of the QP: freely, not at all, or with the input before it.
FREE, FIXED, TIED = range(3)

# What `factored` holds when no version of the weights has its factors in place.
STALE = -1

# A cost below this times the negligible one may be rounding that the plant has amplified.
ROUNDING_GROWTH = by_precision(1e8, single=100.0)

# Where the time goes. CLOCK is an empty phase, which shows what a lap itself costs.
HISTORY, TERMS, JACOBIAN, SOLVE, INVERSE, CLOCK = range(6)
PHASES = 6

# What a specialised step holds as constants. None may change once the controller is built.
STRUCTURE = (
    *("nu", "ny", "n_p", "reach", "held_stages", "terminal", "checkpoint_shift", "first_scored"),
    *("width", "input_column", "matching", "tap_start", "tap_offset"),
    *("term_code", "term_count", "derivative_code", "derivative_count"),
    *("map_code", "map_count", "inverse_code", "inverse_count"),
    *("varying_count", "varying_place", "varying_start", "varying_offset"),
    *("order", "filter_size", "noisy", "suspects", "has_angles", "curve_count", "slope_count"),
    *("slope_place", "slope_start", "slope_offset", "input_slope_count", "input_slope_place"),
)


class Workspace(EstimatorFields):
    # Sizes
    nu: Int
    ny: Int
    n_p: Int
    horizon: Int  # dead_time + stages
    dead_time: Int
    stages: Int  # N
    held_stages: Int  # after N, for the terminal cost: `reach` or 0
    terminal: Int  # the length of the terminal residual: nu + ny reach, or 0
    reach: Int  # how many later outputs a sample acts on directly
    specialised: Int  # whether the step is compiled for STRUCTURE

    # The exchange with the caller
    measurement: Matrix  # (1, ny)
    applied: Matrix  # (1, nu)
    reference: Matrix  # (horizon, ny); row t is the reference for y(t + 1)
    schedule: Matrix  # (horizon + 1, n_p)
    command: Vector  # (nu,)
    status: IntVector  # (1,)
    rejected: IntVector  # (ny,): 1 where this step's reading was missing or an outlier

    # The history: one row a sample, holding v, y, p, u and the programs' registers
    table: Matrix
    width: Int
    now: Int  # the row of the newest measurement
    first_term: Int  # the first row that has the past that the programs read
    input_column: Int  # where u starts; 0 where v is u
    filled: IntState
    invented: IntState  # how many more steps the history holds rows that were not measured
    faults: IntState  # terms without a finite value in the latest roll-out

    # Register programs
    term_code: IntVector
    term_count: Int
    derivative_code: IntVector
    derivative_count: Int
    map_code: IntVector  # u to v
    map_count: Int
    inverse_code: IntVector  # v to u
    inverse_count: Int

    # The laws, as sparse rows over table offsets
    tap_start: IntVector  # (ny + 1,)
    tap_offset: IntVector
    tap_coefficient: Vector

    # Row t (nu + ny) + a: the Jacobian of y(t + 1), ..., y(t + reach) in element a of (v(t), y(t))
    jacobian: Matrix
    varying_count: Int  # entries of each stage that depend on the trajectory
    varying_place: IntMatrix  # (count, 2): a, and the column
    varying_base: Vector
    varying_start: IntVector
    varying_offset: IntVector
    varying_coefficient: Vector

    # The recording's extent
    output_scale: Vector
    input_scale: Vector
    input_low: Vector
    input_high: Vector
    covered_low: Vector  # (ny + n_p,)
    covered_high: Vector

    # The problem
    matching: Int
    first_scored: IntVector  # (ny,): y(t) counts in the cost from this t
    output_weight: Vector
    move_weight: Vector
    input_weight: Vector
    regulariser: Vector  # (nu,): keeps pivots positive where an input costs nothing
    soft_limits: Int
    limit_weight: Vector  # (ny,)
    y_min: Vector
    y_max: Vector
    v_min: Vector
    v_max: Vector
    dv_max: Vector
    v_margin: Vector  # an input this near a limit is on it
    u_min: Vector
    u_max: Vector
    du_max: Vector
    last_reference: Vector  # (ny,): stands in for a non-finite reference
    previous: Vector  # (nu,): v(-1)
    anchor: Vector  # (nu,): v(-1) as the rate limit sees it

    # The terminal cost
    terminal_factor: Matrix  # (terminal + 2 ny, terminal)
    terminal_jacobian: Matrix  # (terminal, terminal)
    terminal_version: IntState  # of the weights in `terminal_jacobian`
    terminal_state: Vector

    # When to stop
    smooth: Int
    tolerance: Float
    negligible_cost: Float
    max_iterations: Int
    max_qp_iterations: Int
    budget_ns: Int
    deadline_ns: IntState

    # Trajectories
    plan: Matrix  # the best that the laws have confirmed
    iterate: Matrix  # the QP's current point
    step: Matrix
    trial: Matrix
    plan_cost: FloatState
    steerable: IntState  # whether `gain` holds a finished factorisation

    # The QP's working set: -1, 0 or 1 for the lower limit, neither or the upper one
    at_bound: IntMatrix  # (N, nu)
    at_rate: IntMatrix
    role: IntMatrix
    constrained: IntState  # whether any input is not free
    held_gradient: Matrix  # (N, nu): the cost's gradient in each input that is not free

    # The Riccati recursion
    weights_version: IntState  # Python counts its changes here
    factored: IntState  # the version that `gain` and `pivot` still hold for
    factors_age: Int  # whether factorising costs so much that those of earlier Jacobians are tried
    aged: IntState  # the Jacobians have changed since
    aged_served: IntState  # the latest try succeeded
    aged_pause: IntState
    stale_stages: IntState  # how many of the first stages need their factors renewed
    checkpoint_shift: Int
    hessian: Matrix  # H, for one stage in 2^checkpoint_shift
    product: Matrix
    transposed: Matrix
    gradient: Vector
    gain: Matrix  # row t nu + i: K of input i at stage t
    pivot: Matrix  # (N, nu)
    feedforward: Matrix
    decrement: FloatState  # the fall in cost that the step predicts
    state: Vector

    # The search for a resting input
    rest_input: Matrix  # (2, nu): the best so far, and a probe
    rest_residuals: Matrix  # (nu + 2, ny)
    rest_equations: Matrix  # (nu, nu + 1)

    # Profiling
    profiling: Int
    lap_ns: IntState
    phase_ns: IntVector  # (PHASES,)
    phase_laps: IntVector
    iterations: IntState
    qp_iterations: IntState
