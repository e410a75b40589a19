"""The paper's rank condition, checked at the depth of the laws and put into words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtmatch.identify.hankel.factor import Factor
from rtmatch.identify.hankel.regression import Indices, Solution, column_norms, independent, regress
from rtmatch.signals import Array

# A singular value of the row-scaled Hankel matrix counts from here.
RANK_TOLERANCE = 1e-12
_MORE_EXCITATION = "record with a richer input on every channel, as `rtmatch record` does"


def singular_values(factor: Factor) -> Array:
    """Return those of the Hankel matrix whose rows are scaled to norm one."""
    return _singular_values(factor, np.flatnonzero(factor.channels >= 0))[: factor.rows]


def diagnose(factor: Factor, laws: Sequence[Solution], exact: bool) -> dict[str, Any]:
    """Return the findings as plain data.

    condition    "satisfied", "too little data", "too little excitation" or "no exact law"
    lag          the longest shift in a law; the ranks are those at depth lag + 1
    rank, rows   of that Hankel matrix, and `columns`, its width
    input_rank   of its rows for h(u) and u_nl, of which there are `input_rows`
    order        the plant's order, where the laws are exact
    message      all that in words
    doubts       sentences on what makes the model hard to trust; `fit` warns with them
    """
    basis = factor.basis
    lag = max(int(factor.shifts[law.columns].max(initial=0)) for law in laws)
    columns = np.flatnonzero((factor.channels >= 0) & (factor.shifts <= lag))
    is_output = (factor.channels >= basis.nu) & (factor.channels < basis.nu + basis.ny)
    redundant = _redundant_terms(factor)
    inputs = columns[~is_output[columns] & ~np.isin(factor.channels[columns], redundant)]
    rank, input_rank = _rank(factor, columns), _rank(factor, inputs)

    doubts = []
    if exact and factor.rows < len(inputs) + lag:
        condition = "too little data"
        message = (
            f"too little data for the rank condition: {factor.rows} windows, where the inputs and "
            f"terms alone take {len(inputs)}. The laws hold on the data, but few samples check them"
        )
    elif cause := _poor_excitation(factor, lag, inputs, input_rank):
        condition = "too little excitation"
        message = f"too little excitation: {cause}; {_MORE_EXCITATION}"
        doubts.append(message)
    elif exact:
        condition = "satisfied"
        message = (
            f"the rank condition holds: the laws are exact at lag {lag}, with rank {rank} = "
            f"{input_rank} for inputs and terms + order {rank - input_rank}"
        )
    else:
        condition = "no exact law"
        message = (
            f"no exact law: the Hankel matrix has rank {rank} of {len(columns)}. The data are "
            "noisy, the lag is too short or a term is missing, so the laws are the likeliest ones"
        )
    if redundant:
        names = ", ".join(basis.text(basis.channels[channel]) for channel in redundant)
        message += f". Redundant on these data, as the other channels add up to them: {names}"
    return {
        "condition": condition,
        "lag": lag,
        "rank": rank,
        "rows": len(columns),
        "columns": factor.rows,
        "input_rank": input_rank,
        "input_rows": len(inputs),
        "order": rank - input_rank if condition == "satisfied" else None,
        "message": message,
        "doubts": doubts + _doubts(factor, laws, exact),
    }


def _singular_values(factor: Factor, columns: Indices) -> Array:
    chosen = factor.matrix[:, columns]
    return np.asarray(np.linalg.svdvals(chosen / column_norms(chosen)), dtype=np.float64)


def _rank(factor: Factor, columns: Indices) -> int:
    return int((_singular_values(factor, columns) > RANK_TOLERANCE).sum())


def _redundant_terms(factor: Factor) -> list[int]:
    """Return the terms that are sums of earlier terms or of recent outputs."""
    basis = factor.basis
    first_term = basis.nu + basis.ny
    redundant = []
    for channel in range(first_term, basis.width):
        earlier = (factor.channels >= 0) & (factor.channels < channel)
        earlier &= factor.shifts <= basis.depths[channel]
        earlier[0] = factor.channels[0] >= 0
        own = factor.column(channel)
        if own == 0 or earlier.sum() >= factor.rows:
            continue
        values = factor.matrix[:, own]
        rest = regress(factor.matrix, np.flatnonzero(earlier), values).residual
        if rest <= RANK_TOLERANCE * np.linalg.norm(values):
            redundant.append(channel)
    return redundant


def _poor_excitation(factor: Factor, lag: int, inputs: Indices, input_rank: int) -> str | None:
    """Name an input that the data cannot tell apart from the other signals."""
    basis = factor.basis
    plain = inputs[factor.channels[inputs] < basis.nu]
    if len(plain) < factor.rows and _rank(factor, plain) < len(plain):
        lost = np.setdiff1d(plain, independent(factor.matrix, plain, 1e3 * RANK_TOLERANCE))
        names = [basis.names.inputs[index] for index in np.unique(factor.channels[lost])]
        return (
            f"the movement of {', '.join(names) or 'the inputs'} is too simple for lag {lag}, or "
            f"copies another input (inputs and terms have rank {input_rank} of {len(inputs)})"
        )
    # Feedback acts on what a law may read, and on the newest outputs.
    known = (factor.shifts >= 1) & (factor.shifts <= lag)
    known |= (factor.shifts == 0) & ~factor.holds_input & (not basis.feedthrough)
    for index, name in enumerate(basis.names.inputs):
        column = factor.column(index)
        echo = regress(factor.matrix, np.flatnonzero(known), factor.matrix[:, column])
        if echo.rank < factor.rows - 1 and echo.residual < 1e-9 * factor.movement[column]:
            return f"{name} follows from the outputs and the past, as under feedback with no dither"
    return None


def _doubts(factor: Factor, laws: Sequence[Solution], exact: bool) -> list[str]:
    names = factor.basis.names
    doubts = []
    if not any(factor.holds_input[law.columns].any() for law in laws):
        doubts.append("no input acts on any output; check the columns, or raise the lag")
    if exact:
        return doubts
    unknowns = len(factor.regressors)
    if factor.rows < 2 * unknowns:
        doubts.append(
            f"only {factor.rows} noisy equations fix {unknowns} unknowns an output; "
            "record for longer, lower the lag, or use fewer terms"
        )
    for output, law in enumerate(laws):
        target = factor.target(output)
        movement = np.linalg.norm(target[1:])
        if law.residual <= 1e-9 * np.linalg.norm(target):
            continue
        if factor.channels[0] < 0 and _gains_from_constant(factor, law, target):
            doubts.append(f'{names.outputs[output]} has an offset; add the term "1"')
        elif law.residual > 0.9 * movement:
            doubts.append(
                f"the model explains almost nothing of {names.outputs[output]}; check the columns, "
                "raise the lag past any dead time, or allow feedthrough"
            )
    return doubts


def _gains_from_constant(factor: Factor, law: Solution, target: Array) -> bool:
    with_constant = regress(factor.matrix, np.r_[0, law.columns], target)
    without = regress(factor.matrix, law.columns, target)
    return with_constant.residual < 0.5 * without.residual
