"""A log that has lost so many single samples that its stretches are too short to fit."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rtmatch.logs.stretches import Stretch

_FEWEST_GAPS = 20
_SHORT = 30  # samples in a stretch, on average, below which the start-up of each costs too much
_LONGEST_GAP = 3  # samples


def bridged(
    stretches: list[Stretch], step: float, nu: int, ny: int, *, confirmed: bool
) -> list[Stretch]:
    """Join the stretches of such a log across short gaps, in which the outputs are then NaN.

    The input in a gap must be known: it is the same on both sides, or its hold is `confirmed`.
    """
    samples = sum(len(one.values) for one in stretches)
    if len(stretches) <= _FEWEST_GAPS or samples > _SHORT * len(stretches):
        return stretches
    chains = [[(0, stretches[0])]]  # each stretch with its first row in the chain
    for one in stretches[1:]:
        row, last = chains[-1][-1]
        lost = (one.seconds[0] - last.seconds[-1]) / step - 1
        held = np.array_equal(one.values[0, :nu], last.values[-1, :nu])
        # A row that was left out, for an unknown input among other things, confirms nothing.
        if 0.75 < lost < _LONGEST_GAP + 0.25 and (held or (confirmed and one.follows_on)):
            chains[-1].append((row + len(last.values) + round(lost), one))
        else:
            chains.append([(0, one)])
    return [_joined(chain, nu, ny) for chain in chains]


def _joined(chain: Sequence[tuple[int, Stretch]], nu: int, ny: int) -> Stretch:
    read = np.concatenate([row + np.arange(len(one.values)) for row, one in chain])
    rows = np.arange(read[-1] + 1)
    before = np.searchsorted(read, rows, "right") - 1
    values = np.concatenate([one.values for _, one in chain])[before]
    values[read[before] != rows, nu : nu + ny] = np.nan
    seconds = np.interp(rows, read, np.concatenate([one.seconds for _, one in chain]))
    return Stretch(values, partial(_place, chain), seconds)


def _place(chain: Sequence[tuple[int, Stretch]], row: int, channel: int) -> tuple[str, str]:
    first, one = next(link for link in reversed(chain) if link[0] <= row)
    return one.place(min(row - first, len(one.values) - 1), channel)
