"""Count for how long each sensor has told the controller nothing."""

import math

from rtmatch.kernels.link import state
from rtmatch.kernels.link.state import Link
from rtmatch.kernels.runtime.jit import inlined

# A reading is still the wild one within this share of its distance from the plausible range.
_WANDER = 0.1


@inlined
def count_readings(link: Link) -> None:
    """Take note of the sample just stepped on, and set `blind` if control must end."""
    automatic = False
    for i in range(link.nu):
        automatic |= math.isnan(link.manual[i])
    for j in range(link.ny + link.n_p):
        if j < link.ny:
            used = math.isfinite(link.row[state.SIGNALS + link.ny + j]) and not link.rejected[j]
            _count_stuck(link, j, automatic and not link.watching)
            link.blind |= link.stuck[j] >= link.max_stuck
        else:
            used = math.isfinite(link.row[state.SIGNALS + link.ny + link.nu + j])
        link.missing[j] = 0 if used else link.missing[j] + 1
        link.blind |= automatic and link.missing[j] >= link.max_missing


@inlined
def _count_stuck(link: Link, j: int, controlling: bool) -> None:
    """The step believes a jump that lasts. A true one also answers to the input."""
    reference, y = link.row[state.SIGNALS + j], link.row[state.SIGNALS + link.ny + j]
    if not math.isfinite(y):
        return
    beyond = max(link.plausible_low[j] - y, y - link.plausible_high[j], 0.0)
    if abs(y - link.wild[j]) <= link.wander[j]:
        away = abs(y - reference) > link.wander[j]
        link.stuck[j] = link.stuck[j] + 1 if controlling and away else 0
    elif link.rejected[j] or (link.now < 0 and beyond > 0):
        link.wild[j], link.stuck[j] = y, 1
        link.wander[j] = _WANDER * beyond if link.rejected[j] else 0.0
    else:
        link.wild[j], link.stuck[j] = math.nan, 0
