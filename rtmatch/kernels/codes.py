"""Numbers that kernels share with their callers. Free of Numba, so that anyone may import it."""

# Outcomes of a step. Runs and exported code hold these numbers: never renumber them. Up to
# SOLVE_FAILED the higher one is reported; `runs/status.py` shows where the later ones rank.
OK = 0
OUT_OF_RANGE = 1
OUTPUT_LIMIT = 2
UNMATCHED = 3
ITERATION_LIMIT = 4
TIME_LIMIT = 5
BAD_MEASUREMENT = 6
BAD_REFERENCE = 7
TERM_DOMAIN = 8
SOLVE_FAILED = 9
MODEL_MISMATCH = 10
OUTLIER = 11

# Flags of a step.
APPLIED = 1  # `applied` holds the input that the plant really had since the last measurement
RESTART = 2  # the history is stale: refill it from this sample
BRIDGE = 4  # take the sample in, but solve nothing: a newer one is waiting
