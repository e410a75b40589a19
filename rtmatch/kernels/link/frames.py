"""The numbers of the wire format (docs/wire-format.md). Free of Numba, so anyone may import it.

A frame is a row of little-endian 8-byte words. Positions below count in words.
"""

MAGIC = b"RTMX"
VERSION = 1
WORD = 8

# Kinds of frame.
HELLO = 1
DESCRIPTION = 2
SAMPLE = 3
INPUT = 4
RELEASE = 5
WATCH = 6

# What a description tells the controller that asked.
OFFERED = 0
GRANTED = 1
BUSY = 2
WATCHED = 3  # only ever the answer to a watch

# The header, which every version keeps. The tag holds the magic, the version and the kind.
TAG = 0
PLANT_ID = 1
CONTROLLER_ID = 2
SEQUENCE = 3
HEADER_WORDS = 4

# A sample. Then come y, the applied input and p.
MISSES = 4
AGE = 5
MISSING_Y = 6
MISSING_P = 7
ROUND_TRIP = 8
LATENESS = 9
SAMPLE_WORDS = 10

MAX_SEQUENCE = 2**53  # so that sample numbers are exact as floats
VERSION_BITS = 0xFFFF << 32


def tag(kind: int) -> int:
    """Return the first word of a frame of this kind."""
    return int.from_bytes(MAGIC, "little") | VERSION << 32 | kind << 48
