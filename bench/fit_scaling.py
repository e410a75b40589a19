"""Time and working memory of a fit with given terms, by the recording's length.

python bench/fit_scaling.py [--samples N ...]
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import plants
import rtmatch

# Plant, sensor noise and lag.
CASES = (("pendulum", 0.0, 2), ("pendulum", 0.01, 16), ("four-tanks", 0.01, 4))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_megabytes(work: Callable[[], object]) -> float:
    """What Python and NumPy allocate on top of the recording. Tracing is slow, so is not timed."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, nargs="+", default=[100_000, 1_000_000])
    lengths = sorted(parser.parse_args().samples)
    print("plant       noise  lag    samples  seconds  x shortest  data MB  working MB")
    for name, noise, lag in CASES:
        plant = plants.make(name, noise=noise)
        u, y, _ = plants.record(plant, lengths[-1])
        rtmatch.fit(u[:1000], y[:1000], plant.recipe.terms, lag)  # loads the kernels
        times = []
        for samples in lengths:
            fit = partial(rtmatch.fit, u[:samples], y[:samples], plant.recipe.terms, lag)
            memory = peak_megabytes(fit)
            times.append(min(seconds(fit) for _ in range(3)))
            size = (u[:samples].nbytes + y[:samples].nbytes) / 1e6
            print(
                f"{name:10}  {noise:5g}  {lag:3}  {samples:9,}  {times[-1]:7.2f}  "
                f"{times[-1] / times[0]:10.1f}  {size:7.1f}  {memory:10.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
