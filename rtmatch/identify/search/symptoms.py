"""What a recording shows about the experiment, and about causes that no term can express."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtmatch.identify.search.held_out import layout_of
from rtmatch.identify.search.one_step import leftover, triangle
from rtmatch.identify.search.samples import Samples
from rtmatch.model.model import Model
from rtmatch.signals import Array
from rtmatch.terms.expression import Variable

_EXCITED = 1e-2  # of the strongest power density: 20 dB
_ROWS = 3000
_MOST_COLUMNS = 200


def excited_band(signal: Array) -> tuple[float, float]:
    """The lowest and highest frequency with power, in cycles a sample, by Welch's method."""
    size = min(max(len(signal) // 8, min(len(signal), 256)), 4096)
    if size < 4:
        return 0.0, 0.5
    pieces = sliding_window_view(signal - signal.mean(), size)[:: size // 2]
    density = (np.abs(np.fft.rfft(pieces * np.hanning(size))) ** 2).mean(axis=0)
    excited = np.fft.rfftfreq(size)[density >= _EXCITED * density.max()]
    return float(excited[0]), float(excited[-1])


def lacks_slow_changes(band: tuple[float, float]) -> bool:
    """Whether an input only swung about its mean, which leaves the steady-state gain a guess."""
    low, high = band
    return low > high / 10


def instant_links(model: Model, samples: Samples) -> list[tuple[int, int]]:
    """The (input, output) pairs whose surprises coincide: feedback, or feedthrough."""
    nu, ny = model.nu, model.ny
    signals = model.basis.channels[: nu + ny]
    order = min(8, _MOST_COLUMNS // (nu + ny))
    rows = samples.rows(order, _ROWS)
    if len(rows) < 50 + 5 * order * (nu + ny):
        return []
    past = [samples.columns(signal, rows, range(1, order + 1)) for signal in signals]
    now = [samples.columns(signal, rows, [0]) for signal in signals]
    factor = triangle(np.ones((len(rows), 1)), *past, *now)
    surprises = leftover(factor[:, : -nu - ny], factor[:, -nu - ny :])
    surprises /= np.maximum(np.linalg.norm(surprises, axis=0), 1e-9)
    together = np.abs(surprises[:, :nu].T @ surprises[:, nu:]) > 0.5
    return [(int(i), int(j)) for i, j in np.argwhere(together)]


def curved_inputs(model: Model, samples: Samples) -> list[int]:
    """The inputs whose powers explain much of what the laws leave."""
    layout = layout_of(model)
    rows = samples.rows(layout.past, _ROWS)
    if layout.size > _MOST_COLUMNS or len(rows) < 50 + 10 * layout.size:
        return []
    curved = set()
    for output, index in np.ndindex(model.ny, model.nu):
        shifts = np.flatnonzero(layout.mask[output, :, index])
        if len(shifts):
            values = samples.columns(Variable(model.basis.input_kind, index), rows, shifts)
            values = (values - values.mean()) / (values.std() or 1.0)
            known = np.c_[np.ones(len(rows)), layout.regressors(samples, rows, output)]
            factor = triangle(known, values**2, values**3, samples.y[rows, output, None])
            before = leftover(factor[:, : known.shape[1]], factor[:, -1])
            after = leftover(factor[:, :-1], factor[:, -1])
            if after @ after < 0.75 * (before @ before) and before @ before > 1e-20:
                curved.add(index)
    return sorted(curved)
