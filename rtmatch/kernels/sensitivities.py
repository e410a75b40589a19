"""Derivatives of the filter in `innovations.py` along its parameters, in forward mode.

A lane is one parameter. With d for the derivative along it, and c = s K:

    dx[head j] = drive_j + F_j dx        dP[head j, :] = F_j dP + dF_j P
    de = dz - dx[head j]                 ds = dP[head j, head j] + d(sensor variance)
    dx += K de + (dc - K ds) e / s       dP -= w K' + K w',  where w = dc - K ds / 2

dF leaves out the curvature of the laws, which is small beside the change of their coefficients.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from rtmatch.kernels.innovations import DRIFT, EQUATION, FIRST_DRIFT
from rtmatch.kernels.runtime.jit import inlined, kernel
from rtmatch.kernels.runtime.lanes import LANES, load, multiply_add, repeat, store
from rtmatch.kernels.runtime.views import VectorView


@kernel(nogil=True)
def differentiate(table: Any, links: Any, layout: Any, run: Any, seeds: Any, out: Any) -> None:
    """Fill de and ds, each (T, m, L), for a finished `run`. L is a multiple of LANES.

    `seeds`: the derivatives of the laws, of z and of the sensor's variance, each (T, m, L), and
    those of `variances`, (m, 3, L). Tap k is lane k.
    """
    slots, oldest, filling, seen, free = layout
    innovations, spreads, gains, jacobians, products, covariances = run
    drives, dz, dsensor, dvariances = seeds
    de_out, ds_out = out
    n, m, lanes = slots.shape[1], len(oldest), drives.shape[2]
    dx, dcov = np.zeros((n, LANES)), np.zeros((n * n, LANES))
    dproducts, dheads = np.zeros((m * n, LANES)), np.zeros((m * m, LANES))
    dpredicted, w, zero = np.zeros((m, LANES)), np.zeros((n, LANES)), repeat(0.0)
    for first in range(0, lanes, LANES):
        dx[:] = dcov[:] = 0.0
        for t in range(len(table)):
            if filling[t]:
                for j in range(m):
                    at, head = (t * m + j) * lanes + first, slots[t, oldest[j]]
                    _restart(dx, dcov, n, head, _read(dz, at), _read(dsensor, at))
                    dfirst = _read(dvariances, (3 * j + FIRST_DRIFT) * lanes + first)
                    _restart(dx, dcov, n, n - m + j, zero, dfirst)
                continue

            for j in range(m):
                total = _read(drives, (t * m + j) * lanes + first)
                for i in range(n):
                    total = _plus(total, jacobians[t, j, i], _get(dx, i))
                _put(dpredicted, j, total)
            for j in range(m):
                _put(dx, slots[t, oldest[j]], _get(dpredicted, j))
            if free[t]:
                for j in range(m):
                    at = (t * m + j) * lanes + first
                    _write(de_out, at, _plus(_read(dz, at), -1.0, _get(dpredicted, j)))
                continue

            for j in range(m):
                for k in range(n):
                    _put(dproducts, j * n + k, zero)
                for i in range(n):
                    slope = jacobians[t, j, i]
                    if slope != 0.0:
                        for k in range(n):
                            _add(dproducts, j * n + k, slope, _get(dcov, i * n + k))
            for k in range(m * m):
                _put(dheads, k, zero)
            for link in range(len(links)):
                lane = links[link, 3] - first
                if 0 <= lane < LANES:
                    j, i, slope = links[link, 0], slots[t, links[link, 1]], table[t, links[link, 2]]
                    for k in range(n):
                        dproducts[j * n + k, lane] += slope * covariances[t, i, k]
                    for other in range(m):
                        dheads[other * m + j, lane] += slope * products[t, other, i]

            for j in range(m):
                head = slots[t, oldest[j]]
                for k in range(n):
                    _put_both(dcov, n, head, k, _get(dproducts, j * n + k))
            for j in range(m):
                for other in range(j + 1):
                    total = _get(dheads, j * m + other)
                    for k in range(n):
                        total = _plus(total, jacobians[t, other, k], _get(dproducts, j * n + k))
                    if other == j:
                        dequation = _read(dvariances, (3 * j + EQUATION) * lanes + first)
                        total = _plus(total, 1.0, dequation)
                    _put_both(dcov, n, slots[t, oldest[j]], slots[t, oldest[other]], total)
                ddrift = _read(dvariances, (3 * j + DRIFT) * lanes + first)
                _add(dcov, (n - m + j) * (n + 1), 1.0, ddrift)

            for j in range(m):
                at, head = (t * m + j) * lanes + first, slots[t, oldest[j]]
                de = _plus(_read(dz, at), -1.0, _get(dx, head))
                ds = _plus(_read(dsensor, at), 1.0, _get(dcov, head * (n + 1)))
                _write(de_out, at, de)
                _write(ds_out, at, ds)
                if not seen[t, j]:
                    continue
                weighted = innovations[t, j] / spreads[t, j]
                for i in range(n):
                    gain, dc = gains[t, j, i], _get(dcov, head * n + i)
                    _put(dx, i, _plus(_plus(_get(dx, i), gain, de), weighted, _plus(dc, -gain, ds)))
                    _put(w, i, _plus(dc, -0.5 * gain, ds))
                for i in range(n):
                    gain, own = gains[t, j, i], _get(w, i)
                    for k in range(i + 1):
                        entry = _plus(_get(dcov, i * n + k), -gain, _get(w, k))
                        _put_both(dcov, n, i, k, _plus(entry, -gains[t, j, k], own))


@kernel(nogil=True)
def respond(layout: Any, run: Any, output: int, drives: Any, changes: Any) -> None:
    """Fill `changes` (T, m, L): how the predictions move, at fixed gains, when column l of
    `drives` (T, L) is added to the law of `output`."""
    slots, oldest, filling, _, _ = layout
    _, _, gains, jacobians, _, _ = run
    n, m, lanes = slots.shape[1], len(oldest), drives.shape[1]
    dx, dpredicted = np.zeros((n, lanes)), np.zeros((m, lanes))
    for t in range(len(drives)):
        if filling[t]:
            dx[:] = 0.0
            continue
        dpredicted[:] = 0.0
        _add_row(dpredicted[output], 1.0, drives[t])
        for j in range(m):
            for i in range(n):
                if jacobians[t, j, i] != 0.0:
                    _add_row(dpredicted[j], jacobians[t, j, i], dx[i])
        for j in range(m):
            _set_row(dx[slots[t, oldest[j]]], dpredicted[j])
        for j in range(m):
            _set_row(changes[t, j], dx[slots[t, oldest[j]]])
            for i in range(n):
                _add_row(dx[i], -gains[t, j, i], changes[t, j])


@inlined
def _add_row(target: Any, factor: float, source: Any) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@inlined
def _set_row(target: Any, source: Any) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@intrinsic
def _address(typing_context: Any, array: Any, index: Any) -> Any:
    """Of element `index` of a contiguous array, taken as flat."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]], inbounds=True)

    return VectorView(types.float64)(array, types.int64), generate


@inlined
def _read(array: Any, index: int) -> Any:
    return load(_address(array, index), 0)


@inlined
def _write(array: Any, index: int, values: Any) -> None:
    store(_address(array, index), 0, values)


@inlined
def _get(array: Any, row: int) -> Any:
    return _read(array, row * LANES)


@inlined
def _put(array: Any, row: int, values: Any) -> None:
    _write(array, row * LANES, values)


@inlined
def _plus(values: Any, factor: float, others: Any) -> Any:
    return multiply_add(repeat(factor), others, values)


@inlined
def _add(array: Any, row: int, factor: float, values: Any) -> None:
    _put(array, row, _plus(_get(array, row), factor, values))


@inlined
def _put_both(dcov: Any, n: int, i: int, k: int, values: Any) -> None:
    _put(dcov, i * n + k, values)
    _put(dcov, k * n + i, values)


@inlined
def _restart(dx: Any, dcov: Any, n: int, element: int, value: Any, variance: Any) -> None:
    for k in range(n):
        _put_both(dcov, n, element, k, repeat(0.0))
    _put(dx, element, value)
    _put(dcov, element * (n + 1), variance)
