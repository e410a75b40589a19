"""The numbers that pages and commands quote."""

from collections import Counter

import numpy as np

from rtmatch.runs.run import Run
from rtmatch.runs.status import BY_CODE
from rtmatch.signals import Array


def rms(errors: Array) -> Array:
    """Return each column's root mean square over the rows that are not NaN, or NaN without any."""
    known = ~np.isnan(errors)
    with np.errstate(all="ignore"):
        return np.sqrt((np.where(known, errors, 0.0) ** 2).sum(axis=0) / known.sum(axis=0))


def tracking_errors(run: Run) -> Array:
    """Return y - reference, with NaN where either is not finite."""
    known = np.isfinite(run.y) & np.isfinite(run.reference)
    return np.where(known, run.y, np.nan) - np.where(known, run.reference, np.nan)


def status_counts(run: Run) -> dict[str, int]:
    """Return how often each status that occurred did, the mildest first."""
    return {str(BY_CODE[code]): n for code, n in sorted(Counter(run.status.tolist()).items())}


def time_axis(samples: int, sample_time: float | None) -> tuple[Array, str]:
    """Return evenly spaced times, and their unit."""
    steps = np.arange(samples, dtype=np.float64)
    return (steps * sample_time, "seconds") if sample_time else (steps, "samples")
