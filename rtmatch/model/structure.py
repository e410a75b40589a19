"""What a plant's laws say of its structure, and how much data the theorem needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rtmatch.limits import MAX_CHANNELS, MAX_LAG, MAX_RECORDING_SAMPLES, MAX_TERMS
from rtmatch.model.narx import Narx
from rtmatch.signals import Array, as_count
from rtmatch.terms.expression import ONE


@dataclass(frozen=True, eq=False)
class Structure:
    """What `model.structure` reads off the laws. Only exact data leave a term out.

    Attributes:
        laws: K, (ny, (lag + 1) * channels), with K w = 0 for each window w of (h(u), y, u_nl),
            oldest sample first. On exact data its rows lie in the Hankel matrix's left null space.
        lag: The longest shift in a law.
        order: The plant's order, or None where the rank condition does not hold.
        terms, unused_terms: The terms that act on an output, and those that do not.
        spare_samples: How many of a window's last values of h(u) and of the used terms reach no
            output in it. Matching can do with that many samples fewer than the rank condition.
    """

    laws: Array
    lag: int
    order: int | None
    terms: tuple[str, ...]
    unused_terms: tuple[str, ...]
    spare_samples: int


def structure_of(model: Narx) -> Structure:
    acts = np.abs(model.coefficients).sum(axis=0) > 0  # (shift, channel)
    lag = int(np.flatnonzero(acts.any(axis=1)).max(initial=0))
    laws = -model.coefficients[:, : lag + 1]
    outputs = np.arange(model.ny)
    laws[outputs, 0, model.nu + outputs] = 1.0

    used = acts.any(axis=0)
    drives = used & np.array([channel != ONE for channel in model.basis.channels])
    drives[model.nu + outputs] = False
    terms = list(zip(model.terms, used[model.nu + model.ny :], strict=True))
    return Structure(
        laws=laws[:, ::-1].reshape(model.ny, -1),
        lag=lag,
        order=model.findings.get("rank", {}).get("order"),
        terms=tuple(text for text, is_used in terms if is_used),
        unused_terms=tuple(text for text, is_used in terms if not is_used),
        spare_samples=int(acts.argmax(axis=0)[drives].sum()),
    )


def samples_needed(
    inputs: int, terms: int, order: int, length: int, t_ini: int, term_depth: int = 0
) -> int:
    """Return the shortest exact recording that can meet the rank condition.

    It is for windows of t_ini + length samples. `fit` needs only length=1 and t_ini=lag.
    `term_depth` is how far a term reads back: 1 for sign(y1 - y1[-1]).
    """
    channels = as_count(inputs, "inputs", 1, MAX_CHANNELS) + as_count(terms, "terms", 0, MAX_TERMS)
    window = as_count(length, "length", 1, MAX_RECORDING_SAMPLES)
    window += as_count(t_ini, "t_ini", 0, MAX_LAG)
    columns = channels * window + as_count(order, "order", 0, MAX_CHANNELS * MAX_LAG)
    return columns + window - 1 + as_count(term_depth, "term_depth", 0, MAX_LAG)
