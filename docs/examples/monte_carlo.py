"""A Monte Carlo sweep of closed loops on a Dask cluster. It needs `pip install distributed`.

Give a scheduler's address as the argument, or none for a cluster on this machine. Each worker needs
rtmatch installed, and compiles its kernels once.
"""

import copy
import sys

import numpy as np
from distributed import Client

import plants
import rtmatch


def trial(seed: int, controller: rtmatch.Controller) -> float:
    """Return the settled RMS error, with random sensor noise and a random load."""
    rng = np.random.default_rng(seed)
    noise, load = rng.uniform(0.0, 0.002), rng.uniform(-1.0, 1.0)
    plant = plants.make("pendulum", noise=noise, load=load, seed=seed)
    # A controller has state, and a worker hands the same object to all of its tasks.
    run = rtmatch.closed_loop(copy.deepcopy(controller), plant, 0.5, steps=400)
    return float(np.sqrt(np.mean((run.y[200:] - 0.5) ** 2)))


def connect() -> Client:
    if len(sys.argv) > 1:
        return Client(sys.argv[1])
    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


if __name__ == "__main__":
    u, y, _ = plants.record(plants.make("pendulum", noise=0.001), 1000)
    model = rtmatch.fit(u, y, terms=["sin(y1)"])
    controller = rtmatch.Controller(model, u_min=-10, u_max=10)
    with connect() as client:
        errors = client.gather(client.map(trial, range(100), controller=controller))
    print(f"{len(errors)} loops: median error {np.median(errors):.4f}, worst {max(errors):.4f} rad")
