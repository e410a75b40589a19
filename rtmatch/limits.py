"""Size limits, far above real use, past which a request is refused at once."""

MAX_FILE_BYTES = 2**30
MAX_CHANNELS = 64
MAX_LAG = 200
MAX_HORIZON = 2000
MAX_TERMS = 500
MAX_TERM_LENGTH = 500
MAX_TERM_NESTING = 40
MAX_RECORDING_SAMPLES = 10_000_000
