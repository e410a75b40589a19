"""One small recording, to be written in every form and read back."""

import warnings

import numpy as np
from scipy.signal import lfilter

from rtmatch import RtmatchWarning, read_log

_RNG = np.random.default_rng(0)
HEATER = np.repeat(_RNG.uniform(10, 99, 15).round(1), 8)
TEMP = (20 + lfilter([0, 0.05], [1, -0.9], HEATER) + 0.02 * _RNG.normal(size=120)).round(2)
TIME = 0.5 * np.arange(120)
SAMPLES = list(zip(TIME.tolist(), HEATER.tolist(), TEMP.tolist(), strict=True))


def read(source, inputs="heater", outputs="temp", **options):
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", RtmatchWarning)
        return read_log(source, inputs, outputs, **options)


def assert_same(log, sample_time=0.5):
    assert [part.ravel().tolist() for part in log.u + log.y] == [HEATER.tolist(), TEMP.tolist()]
    assert log.sample_time == sample_time


def clock(seconds):
    return f"09:{30 + seconds // 60:02.0f}:{seconds % 60:06.3f}"


def lines(form):
    """One line a sample, from a format with the fields t, ms, clock, u and y."""
    return [form.format(t=t, ms=round(1000 * t), clock=clock(t), u=u, y=y) for t, u, y in SAMPLES]


def write(path, rows, end="\n"):
    path.write_text("\n".join(rows) + end, encoding="utf-8")
    return path
