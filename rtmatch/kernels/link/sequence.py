"""Which samples to believe, by their sequence numbers. Free of Numba: both clients use it.

A sample is in line if the plant's own count of misses explains the gap before it. Any other could
be a damaged or replayed frame, so it is dropped until the next one follows on from it. Going back
takes more such samples than the present numbering has had, which no replay can supply.
"""

from dataclasses import dataclass

FRESH, RENUMBERED, REPEATED, STALE = range(4)

LONGEST_GAP = 1000  # that one sample is enough to show
_NEARBY = 10


@dataclass
class Numbering:
    """The fields of `Link` that `place` uses."""

    newest: int = -1
    support: int = 0  # samples of the present numbering
    rival: int = 0  # the latest sequence that was out of line
    rival_support: int = 0


def place(n: Numbering, sequence: int, misses: int, asked: bool) -> int:
    """Judge a sample. `asked`: it follows a description, after which a lockstep plant repeats.

    The caller moves `newest` on FRESH, and on RENUMBERED, where the gap says nothing of the time.
    """
    gap = sequence - n.newest - 1
    if n.newest < 0 or 0 <= gap <= min(misses, LONGEST_GAP):
        n.support = 1 if n.newest < 0 else n.support + 1
        n.rival_support = 0
        return FRESH
    if gap == -1:
        return REPEATED
    follows = 0 < sequence - n.rival <= _NEARBY or (sequence == n.rival and asked)
    n.rival, n.rival_support = sequence, n.rival_support + 1 if follows else 1
    if n.rival_support <= (1 if gap > 0 else n.support):
        return STALE
    n.support = n.support + 1 if 0 < gap <= LONGEST_GAP else n.rival_support
    n.rival_support = 0
    return FRESH if 0 < gap <= max(misses, LONGEST_GAP) else RENUMBERED
