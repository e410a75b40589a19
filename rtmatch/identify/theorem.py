"""The paper's two theorems as printed, in plain NumPy and in the paper's symbols.

Hemelhof, Markovsky and Patrinos, "Data-Driven Output Matching of Output-Generalized Bilinear and
Linear Parameter-Varying systems". This form is the oracle for `model.match` and the controller.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from rtmatch.errors import RtmatchError
from rtmatch.identify.checks import check_data
from rtmatch.identify.hankel.factor import count_windows, extended
from rtmatch.identify.hankel.regression import EPSILON, column_norms
from rtmatch.limits import MAX_HANKEL_ROWS, MAX_HORIZON, MAX_LAG, MAX_MATCH_ENTRIES
from rtmatch.model.input_map import invert_inputs
from rtmatch.model.model import Model
from rtmatch.model.recording import as_recordings
from rtmatch.model.simulation import initial_rows
from rtmatch.signals import Array, as_count, as_signal
from rtmatch.terms.basis import Basis, Texts
from rtmatch.terms.expression import Variable, evaluate

# Shares of a norm below which a residual, or a free direction, is rounding error.
_RESIDUAL_TOLERANCE = 1e-8
_FREE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class HankelMatrices:
    """The Hankel matrix of (h(u), y, u_nl) with t_ini + length block rows, in its partitions."""

    basis: Basis
    length: int
    t_ini: int
    U_hp: Array
    U_hf: Array
    Y: Array
    U_nl: Array

    @property
    def nu(self) -> int:
        return self.basis.nu

    @property
    def ny(self) -> int:
        return self.basis.ny

    @property
    def n_p(self) -> int:
        return self.basis.n_p

    @property
    def past(self) -> int:
        """Initial rows needed: t_ini, and those that the terms and h read before them."""
        return self.t_ini + self.basis.depth

    @cached_property
    def rank(self) -> int:
        """The rank condition wants (nu + n_nl)(length + t_ini) + the plant's order."""
        columns = np.vstack([self.U_hp, self.U_hf, self.Y, self.U_nl]).T
        return int(np.linalg.matrix_rank(columns / column_norms(columns)))


@dataclass(frozen=True, eq=False)
class TheoremSolution:
    """The input (L, nu) in the plant's units, and whether A g = b holds."""

    u: Array
    feasible: bool
    _A: Array = field(repr=False)
    _U_hf: Array = field(repr=False)

    @cached_property
    def free(self) -> Array:
        """(L * nu, k), time-major and orthonormal: the changes of h(u) that leave y as it is."""
        return theorem2(self._A, self._U_hf)


def hankel_matrices(
    u: Any,
    y: Any,
    terms: Texts = (),
    *,
    length: int,
    t_ini: int,
    p: Any = None,
    h: Texts | None = None,
    h_inverse: Texts | None = None,
) -> HankelMatrices:
    """Build what `theorem1` needs for references of `length` rows. The data are as in `fit`."""
    recordings = as_recordings(u, y, p)
    nu, ny, n_p = recordings[0].sizes
    basis = Basis.parse(nu, ny, n_p, terms, h, h_inverse)
    check_data(basis, recordings)
    depth = as_count(length, "length", 1, MAX_HORIZON) + as_count(t_ini, "t_ini", 1, MAX_LAG)
    rows, columns = depth * basis.width, count_windows(basis, recordings, depth - 1)
    if not columns:
        raise RtmatchError(
            f"too little data: no recording holds one window of {depth + basis.depth} samples; "
            "record for longer, or use rtmatch.fit and model.match, which need far less"
        )
    if rows > MAX_HANKEL_ROWS or rows * columns > MAX_MATCH_ENTRIES:
        raise RtmatchError(
            f"a Hankel matrix of {rows} by {columns} is too large for the literal theorem; "
            "shorten the window or the data, or use rtmatch.fit and model.match"
        )
    windows = np.concatenate(
        [
            sliding_window_view(extended(basis, recording), depth, axis=0)
            for recording in recordings
            if len(recording) >= depth + basis.depth
        ]
    ).T  # (time in the window, channel, column)
    U_h, Y, U_nl = (part.reshape(-1, columns) for part in np.split(windows, [nu, nu + ny], axis=1))
    return HankelMatrices(basis, length, t_ini, U_h[: t_ini * nu], U_h[t_ini * nu :], Y, U_nl)


def theorem1(
    data: HankelMatrices,
    y_ref: ArrayLike,
    u_ini: ArrayLike,
    y_ini: ArrayLike,
    p: ArrayLike | None = None,
) -> TheoremSolution:
    """Match one window, with one pseudo-inverse. The arguments are those of `model.match`.

    u = h^-1(U_hf pinv(A) b), with A = [U_hp; Y; U_nl - Phi_bf U_hf] and
    b = [u_h_ini; y_ini; y_ref; Phi_bp u_h_ini + phi_b0].
    """
    reference = as_signal(y_ref, "y_ref", data.ny)
    if len(reference) != data.length:
        raise RtmatchError(
            f"y_ref has {len(reference)} rows and the Hankel matrices are for {data.length}; "
            "build them with that length, or use model.match, which takes any length"
        )
    sized = cast(Model, data)  # initial_rows reads only past, nu, ny and n_p
    u_past, y_past, schedule = initial_rows(sized, u_ini, y_ini, p, data.length)
    basis, lead = data.basis, data.basis.depth
    u_h_past = basis.map_inputs(u_past)
    # The first rows lack the past that h reads, but nothing in the window reads them.
    u_h_past[:lead] = np.nan_to_num(u_h_past[:lead])
    y = np.vstack([y_past, reference])

    # U_nl may have lost its last rows, where no output in the window depends on them.
    phi_b0, Phi_b = (part[: len(data.U_nl)] for part in lemma2(basis, y, schedule))
    Phi_bp, Phi_bf = np.hsplit(Phi_b, [u_h_past.size])
    with np.errstate(all="ignore"):
        A = np.vstack([data.U_hp, data.Y, data.U_nl - Phi_bf @ data.U_hf])
        known_u_nl = Phi_bp @ u_h_past.ravel() + phi_b0
        b = np.concatenate([u_h_past[lead:], y[lead:], known_u_nl], axis=None)
    if not (np.isfinite(A).all() and np.isfinite(b).all()):
        raise RtmatchError(
            "a term or h is not finite on the initial rows or the reference; "
            "keep them inside the domain of the terms"
        )
    pseudo_inverse = np.linalg.pinv(A, rtol=max(A.shape) * EPSILON)
    g = pseudo_inverse @ b
    g += pseudo_inverse @ (b - A @ g)  # zero in exact arithmetic: it removes rounding errors

    u = invert_inputs(basis, u_past, (data.U_hf @ g).reshape(data.length, data.nu))
    feasible = bool(np.linalg.norm(A @ g - b) <= _RESIDUAL_TOLERANCE * np.linalg.norm(b))
    return TheoremSolution(u, feasible, A, data.U_hf)


def lemma2(basis: Basis, y: Array, p: Array) -> tuple[Array, Array]:
    """Return phi_b0 and Phi_b of u_nl = phi_b0 + Phi_b u_h, along the outputs `y`.

    phi_b0 is u_nl under no input, and each column of Phi_b is what one unit pulse adds to it.
    u_nl starts `basis.depth` rows after y and u_h do.
    """
    rows, lead, size = len(y), basis.depth, len(y) * basis.nu
    pulses = np.eye(size, size + 1, k=1).reshape(rows, basis.nu, -1)  # the first is no pulse
    signals = {basis.input_kind: pulses, "y": y[:, :, None], "p": p[:, :, None]}

    def lookup(variable: Variable) -> Array:
        return signals[variable.kind][lead + variable.shift : rows + variable.shift, variable.index]

    u_nl = np.empty((rows - lead, len(basis.terms), size + 1))
    for index, term in enumerate(basis.terms):
        u_nl[:, index] = evaluate(term, lookup)
    responses = u_nl.reshape(-1, size + 1)
    with np.errstate(invalid="ignore"):
        return responses[:, 0], responses[:, 1:] - responses[:, :1]


def theorem2(A: Array, U: Array) -> Array:
    """Return an orthonormal basis of U N, with N the null space of A: rank(U N) parameters."""
    A = A / column_norms(A.T)[:, None]
    _, values, right = np.linalg.svd(A, full_matrices=False)
    row_space = right[values > max(A.shape) * EPSILON * values[0]]
    # U N N' has the range of U N, and spares a basis N as large as the recording squared.
    sizes = column_norms(U.T)[:, None]
    left, values, _ = np.linalg.svd((U - U @ row_space.T @ row_space) / sizes, full_matrices=False)
    return np.asarray(np.linalg.qr(sizes * left[:, values > _FREE_TOLERANCE]).Q)
