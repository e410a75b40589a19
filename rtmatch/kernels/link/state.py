"""Everything that the compiled loop reads and writes. `link/engine.py` allocates and fills it."""

from rtmatch.kernels.runtime.block import Block, Int, IntState, IntVector, Matrix, Vector

# The longest run of lost samples that is predicted. After a longer one the window is refilled.
MAX_BRIDGE = 8
# A refilled window starts as if the plant were at rest. So that a moving plant gets no bump, the
# input is first held for half the window's length, or this many samples: longer did more harm.
MAX_HOLD = 3

# Why the loop returns to Python.
CALLED, QUIET, DESCRIBED, NEEDS_WISHES, FINISHED = range(5)

# The words of `shared`. Each has one writing thread.
ATTENTION = 0  # not zero: return to Python
EDITION = 1  # of the wishes; its parity names the bank in force
FIRST_WISH = 2  # two words: the sample in each bank's first row
NEXT_WISH = 4  # the earliest sample whose wish the loop may still read
WRITTEN = 5  # rows put into the ring so far
READ = 6  # rows taken out
SHARED_WORDS = 7

# A row of the ring: these, then the reference, y, u and p.
SAMPLE, STATUS, STEP_US, ROUND_TRIP_US, LATENESS_US, SIGNALS = range(6)


class Link(Block):
    # Sizes
    nu: Int
    ny: Int
    n_p: Int
    horizon: Int
    steps: Int
    hold: Int  # samples for which the input is held while the window refills

    # The controller's port
    entry: Int
    workspace: Int
    measurement: Vector
    applied: Vector
    reference: Matrix
    schedule: Matrix
    command: Vector

    # The connection. `receive` and `send` are addresses of functions; see `native.transfer`.
    socket: Int
    receive: Int
    send: Int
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
    holding: IntState  # how many of those are left
    earlier_input: Vector  # what the plant had before the input that `sample` reports

    # The exchange with other threads
    shared: IntVector
    banks: Matrix  # two tables of wishes: one is in force while the other is filled
    bank_rows: Int
    wishes: Matrix  # a private copy of those that this sample needs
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
