"""Sort a received frame. `link/wire.py` is the plain form of the same checks."""

import math

from rtmatch.kernels.link import frames
from rtmatch.kernels.link.sequence import STALE, place
from rtmatch.kernels.link.state import Link
from rtmatch.kernels.runtime.jit import inlined

# Beside the verdicts of `place`
NOTHING, DESCRIPTION, MALFORMED = range(STALE + 1, STALE + 4)

_place = inlined(place)

_SAMPLE_TAG = frames.tag(frames.SAMPLE)
_DESCRIPTION_TAG = frames.tag(frames.DESCRIPTION) & ~frames.VERSION_BITS


@inlined
def sort_frame(link: Link, length: int) -> int:
    """Say what the inbox holds. `length` is the frame's own, which may exceed the inbox."""
    if length < 0:
        return NOTHING
    words = link.inbox
    if length < frames.HEADER_WORDS * frames.WORD or length > link.inbox_bytes:
        return MALFORMED
    for_us = words[frames.CONTROLLER_ID] == link.controller_id
    sequence = words[frames.SEQUENCE]
    if words[frames.TAG] & ~frames.VERSION_BITS == _DESCRIPTION_TAG:
        return DESCRIPTION if for_us and sequence > 0 else STALE
    if words[frames.TAG] != _SAMPLE_TAG or length != link.sample_words * frames.WORD:
        return MALFORMED
    if words[frames.MISSES] < 0 or words[frames.AGE] < 0:
        return MALFORMED
    if not 0 <= sequence <= frames.MAX_SEQUENCE:
        return MALFORMED
    for word in range(frames.ROUND_TRIP, link.sample_words):
        if not math.isfinite(link.inbox_reals[word]):
            return MALFORMED
    if not for_us or words[frames.PLANT_ID] != link.plant_id:
        return STALE
    return _place(link, sequence, words[frames.MISSES], link.length > 0)
