"""Output limits, as a steep quadratic penalty: the QP's cost is quadratic piece by piece."""

from rtmatch.kernels.precision import by_precision
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.solver.problem import excess
from rtmatch.kernels.solver.workspace import Workspace

_SEARCH_ROUNDS = 40
_FLAT = by_precision(1e-9, single=1e-4)  # a slope this small, beside the first, is zero
_TOLERATED_EXCESS = 2e-3  # of an output's scale; a penalty always yields a little


@subroutine
def best_share(w: Workspace, longest: float) -> tuple[float, bool]:
    """Minimise the cost along `step`; also say whether an output crossed a limit on the way."""
    low, high, share = 0.0, longest, longest
    slope, curvature, crossed = _along_step(w, share)
    if not crossed or slope <= 0:
        return share, crossed
    for _ in range(_SEARCH_ROUNDS):
        if slope > 0:
            high = share
        else:
            low = share
        share -= slope / curvature
        if not low < share < high:
            share = 0.5 * (low + high)
        slope, curvature, _crossed = _along_step(w, share)
        if abs(slope) <= _FLAT * w.decrement:
            break
    return share, True


@subroutine
def _along_step(w: Workspace, share: float) -> tuple[float, float, bool]:
    """Slope and curvature at `share`: those of the piece at `iterate`, corrected beyond it."""
    slope, curvature, crossed = (share - 1.0) * w.decrement, w.decrement, False
    for j in range(w.ny):
        for t in range(w.first_scored[j], w.stages + 1):
            y, change = w.iterate[t][w.nu + j], w.step[t][w.nu + j]
            before, after = excess(w, j, y), excess(w, j, y + share * change)
            if (before > 0) != (after > 0) or (before < 0) != (after < 0):
                crossed = True
                assumed = before + share * change if before else 0.0
                slope += w.limit_weight[j] * change * (after - assumed)
                entered = (1.0 if after else 0.0) - (1.0 if before else 0.0)
                curvature += w.limit_weight[j] * change * change * entered
    return slope, curvature, crossed


@inlined
def limits_give_way(w: Workspace) -> bool:
    for j in range(w.ny):
        for t in range(w.now + 1, w.now + w.horizon + 1):
            if abs(excess(w, j, w.table[t][w.nu + j])) > _TOLERATED_EXCESS * w.output_scale[j]:
                return True
    return False
