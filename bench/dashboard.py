"""The round trip of a paced loop with and without its dashboard, as ratios in one run.

python -m bench.dashboard [--rounds 5] [--seconds 2] [--engine njit]
"""

import argparse
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from urllib.parse import urlsplit

import numpy as np

import plants
import rtmatch
from bench import browser
from rtmatch.dashboard import Dashboard
from rtmatch.link.serving.child import PlantProcess

SPEED = 10  # the pendulum then samples at 1 kHz
_GREEDY = """
import sys, urllib.request
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
while True:
    opener.open(sys.argv[1] + "state?samples=100000").read()
    print(flush=True)
"""


@contextmanager
def stalled_pages(url: str) -> Iterator[None]:
    """Ask for the largest file several times, and never read it."""
    link = urlsplit(url)
    request = f"GET {link.path}plotly.js HTTP/1.1\r\nHost: {link.netloc}\r\n\r\n".encode()
    connections = [socket.create_connection((link.hostname, link.port)) for _ in range(4)]
    for connection in connections:
        connection.sendall(request * 4)
    yield
    for connection in connections:
        connection.close()


@contextmanager
def greedy_page(url: str) -> Iterator[None]:
    """Ask for the longest trend without a pause."""
    with subprocess.Popen([sys.executable, "-c", _GREEDY, url], stdout=subprocess.PIPE) as client:
        client.stdout.readline()
        yield
        client.kill()


@contextmanager
def open_page(url: str) -> Iterator[None]:
    with browser.open_browser() as chromium:
        chromium.get(url)
        while not chromium.find_elements("css selector", "#input-0 .scatterlayer .trace"):
            time.sleep(0.1)
        yield


CASES = {
    "no dashboard": None,
    "page closed": nullcontext,
    "pages that never read": stalled_pages,
    "a page that never pauses": greedy_page,
    **({"open in Chromium, same machine": open_page} if browser.is_installed() else {}),
}


def measure(controller, endpoint, engine, page, seconds):
    """Return the round trips of some seconds, and how many inputs came too late."""
    loop = rtmatch.Loop(controller, endpoint, "sine:0.5,0.5", engine=engine, timeout=60)
    served = Dashboard(loop) if page else nullcontext()
    with served as dashboard, loop, page(dashboard.url) if page else nullcontext():
        time.sleep(0.3)
        before = loop.status()
        time.sleep(seconds)
        after = loop.status()
    return loop.result().round_trip_us[before["samples"] : after["samples"]], (
        after["missed"] - before["missed"]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=2.0)
    parser.add_argument("--engine", default="auto")
    options = parser.parse_args()

    plant = plants.make("pendulum")
    u, y, _ = plants.record(plant, plant.recipe.samples)
    model = rtmatch.fit(u, y, sample_time=plant.sample_time, **plant.recipe.fit_keywords)
    controller = rtmatch.Controller(model, **plant.recipe.controller_keywords)
    results = {name: [] for name in CASES}
    with PlantProcess("pendulum", "--paced", "--speed", SPEED) as process:
        for _ in range(options.rounds):
            for name, page in CASES.items():
                taken = measure(controller, process.endpoint, options.engine, page, options.seconds)
                results[name].append(taken)

    print(
        "| Case | Median, µs | Ratio | p99, µs | Ratio | Inputs late |\n|---|---|---|---|---|---|"
    )
    baseline = None
    for name, rounds in results.items():
        trips, late = np.concatenate([each[0] for each in rounds]), sum(each[1] for each in rounds)
        points = np.nanpercentile(trips, [50, 99])
        baseline = points if baseline is None else baseline
        cells = " | ".join(
            f"{us:.0f} | {us / base:.2f}" for us, base in zip(points, baseline, strict=True)
        )
        print(f"| {name} | {cells} | {late} of {len(trips)} |")


if __name__ == "__main__":
    main()
