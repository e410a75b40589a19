"""Everything that the compiled loop reads and writes. `link/running/engine.py` fills it."""

import math

from rtmatch.kernels.runtime.block import Block, Int, IntMatrix, IntState, IntVector, Matrix, Vector

# The longest run of lost samples that is predicted. After a longer one the history is refilled.
MAX_BRIDGE = 8
# A refilled history starts as if the plant were at rest. So that a moving plant gets no bump, the
# input is first held for half the history's length, or this many samples: longer did more harm.
MAX_HOLD = 3

# Why the loop returns to Python.
CALLED, QUIET, DESCRIBED, NEEDS_PREVIEW, FINISHED, BLIND = range(6)

# As a manual value: keep the input that the plant has at the next sample.
HOLD = math.inf

# The words of `shared`. Each has one writing thread.
ATTENTION = 0  # not zero: return to Python
EDITION = 1  # of the preview; its parity names the bank in force
BANK_START = 2  # two words: the sample in each bank's first row
NEXT_SAMPLE = 4  # the earliest sample whose preview the loop may still read
WRITTEN = 5  # rows put into the ring so far
READ = 6  # rows taken out
EDITS_GIVEN = 7  # rows put into `edits` so far
EDITS_TAKEN = 8
STEPS_BEGUN = 9  # the workspace is at rest while these two are equal
STEPS_ENDED = 10
SHARED_WORDS = 11

# A row of the ring: these, then the reference, y, u, p and the advice. EDITS counts those taken.
SAMPLE, STATUS, STEP_US, ROUND_TRIP_US, LATENESS_US, EDITS, SIGNALS = range(7)


class Link(Block):
    # Sizes
    nu: Int
    ny: Int
    n_p: Int
    horizon: Int
    steps: Int
    hold: Int  # samples for which the input is held while the history refills

    # The controller's port
    entry: Int
    workspace: Int
    measurement: Vector
    applied: Vector
    reference: Matrix
    schedule: Matrix
    command: Vector
    rejected: IntVector

    # The operator. The workspace's own limits pin an input that is in manual.
    watching: Int  # advisory mode: no input is sent
    manual: Vector  # NaN for an input in automatic
    u_min: Vector
    u_max: Vector
    du_max: Vector
    input: Vector  # the answer to the newest sample
    edits: IntMatrix  # a ring of (address, word)
    edit_rows: Int

    # The sensors
    max_missing: Int
    missing: IntVector  # (ny + n_p,): readings in a row that the controller could not use
    max_stuck: Int
    stuck: IntVector  # (ny,): readings in a row within `wander` of `wild`
    wild: Vector
    wander: Vector
    plausible_low: Vector
    plausible_high: Vector
    blind: IntState

    # The connection. The next three are addresses of functions; see `native.py`.
    receive: Int
    send: Int
    option: Int  # or 0, where `receive` drops a message in parts by itself
    socket: Int
    controller_id: Int
    plant_id: Int
    plant_min: Vector
    plant_max: Vector
    quiet_ns: Int
    quiet_since_ns: IntState

    # Three frames, each seen both as integers and as floats
    inbox: IntVector
    inbox_reals: Vector
    inbox_bytes: Int
    length: IntState  # of the newest frame if that was a description, or else 0
    sample: IntVector  # the newest good one
    sample_reals: Vector
    sample_words: Int
    outbox: IntVector
    outbox_reals: Vector

    # The plant's sequence numbers, or -1 before the first of its life
    newest: IntState  # that of `sample`
    taken: IntState  # that of the last sample given to the controller
    now: IntState  # the same sample in the loop's own count, which outlasts a restart
    support: IntState  # see `sequence.Numbering`
    rival: IntState
    rival_support: IntState
    holding: IntState  # how many samples of `hold` are left
    earlier_input: Vector  # what the plant had before the input that `sample` reports

    # The exchange with other threads
    shared: IntVector
    banks: Matrix  # two tables of (reference, forecast of p): one in force, and one to fill
    bank_rows: Int
    preview: Matrix  # a private copy of the rows that this sample needs
    row: Vector  # stays open until the next sample says what was applied
    row_width: Int
    ring: Matrix
    ring_rows: Int

    # Counts
    missed: IntState  # samples for which the plant had no input in time
    lost: IntState  # samples that never came
    refills: IntState  # gaps too long to bridge
    stale: IntState
    malformed: IntState
    overruns: IntState  # rows for which the ring had no room
