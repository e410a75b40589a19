"""What `fit` demands of a recording before it looks for laws."""

from collections.abc import Sequence

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.identify.hankel.factor import extended
from rtmatch.model.recording import Recording, blocks
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis, evaluate_rows
from rtmatch.terms.expression import Expression, Variable, depth, substitute

# Loose enough for an inverse whose constants were typed with six digits.
_INVERSE_TOLERANCE = 1e-5


def check_data(basis: Basis, recordings: Sequence[Recording]) -> None:
    """Refuse an idle input, a term outside its domain, and a wrong inverse of h."""
    low = np.min([recording.u.min(axis=0) for recording in recordings], axis=0)
    high = np.max([recording.u.max(axis=0) for recording in recordings], axis=0)
    for name, least, most in zip(basis.names.inputs, low, high, strict=True):
        if most - least <= 1e-14 * abs(most):
            raise RtmatchError(
                f"input {name} never moves in this recording (it stays at {most:g}), so its effect "
                "is unknown; leave it out, or record again with `rtmatch record`"
            )
    for block in blocks(recordings, basis.depth):
        extended(basis, block)
    if basis.h:
        _check_inverse(basis, recordings)


def _check_inverse(basis: Basis, recordings: Sequence[Recording]) -> None:
    """Demand h(h_inverse(h(u))) = h(u). A dead zone has no inverse in the other direction."""

    def inverted(variable: Variable) -> Expression:
        return basis.h_inverse[variable.index] if variable.shift == 0 else variable

    round_trip = [substitute(formula, inverted) for formula in basis.h]
    lead = max(map(depth, basis.h)) + max(map(depth, basis.h_inverse))
    worst, size = np.zeros(basis.nu), np.zeros(basis.nu)
    for block in blocks(recordings, lead):
        mapped: Array = basis.map_inputs(block.u)
        again = evaluate_rows(round_trip, {"u": block.u, "h": mapped})
        worst = np.maximum(worst, np.abs(again - mapped)[lead:].max(axis=0))
        size = np.maximum(size, np.abs(mapped[lead:]).max(axis=0))
    for index in np.flatnonzero(~(worst <= _INVERSE_TOLERANCE * size)):
        fault = f"misses by up to {worst[index]:.3g}" if np.isfinite(worst[index]) else "is NaN"
        raise RtmatchError(
            f"h_inverse does not invert h on the data: h(h_inverse(h(u))) {fault} in "
            f"h{index + 1} = {basis.text(basis.h[index])}; correct h_inverse"
        )
