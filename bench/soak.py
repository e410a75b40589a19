"""Run `rtmatch run` for a long time against a plant process, while breaking things at random.

python -m bench.soak [--steps N] [--faults N] [--rate HZ] [--engine pyzmq] [--json]

It fails if an input is not finite or outside the limits, if the loop does not recover, or if
memory grows. It needs Linux.
"""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

import plants
import rtmatch
from bench.faults import DAMAGE, TO_CONTROLLER, TO_PLANT, Relay, Tape
from rtmatch.link.client import Client
from rtmatch.link.serving.child import PlantProcess
from rtmatch.link.setpoints import send_setpoint

LIMIT = 4.0  # narrower than the plant's own, which would hide a violation by clipping it
SETPOINT = 0.6
SETTLED, CALM = 0.01, 50  # an output has settled once it stays this near for so many samples
WATCHDOG_SECONDS = 0.025  # longer than the stalls of a shared machine, shorter than most freezes
GROWTH_MB = 2.0
PATIENCE = 300.0
KILLS = ("kill controller", "kill plant")
OTHERS = (
    "freeze controller",
    "freeze plant",
    "second controller",
    "manual spell",
    *(f"{kind} {way}" for kind in DAMAGE for way in (TO_CONTROLLER, TO_PLANT)),
)
# Memory can be followed only in a process that lives on, so all kills come in this first share.
KILL_SHARE = 0.4


class Bench:
    """A controller process, a relay and a plant process."""

    def __init__(self, stack: ExitStack, rate: float, engine: str, seed: int) -> None:
        self.stack, self.engine, self.random = stack, engine, random.Random(seed)
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.front, self.back, self.remote = (f"ipc://{self.folder}/{name}" for name in "fbr")
        twin = plants.make("pendulum")
        u, y, _ = plants.record(twin, 1000)
        model = rtmatch.fit(u, y, sample_time=twin.sample_time, **twin.recipe.fit_keywords)
        model.save(self.folder / "model.npz")
        self.tape = Tape(self.folder / "tape")
        misses = max(5, round(rate * WATCHDOG_SECONDS))
        paced = "--paced", "--speed", rate * twin.sample_time, "--max-misses", misses
        self.pace = paced if rate else ("--deadline", 0.05)
        self.relay = stack.enter_context(Relay(self.front, self.back, LIMIT, seed))
        self.setpoint = SETPOINT
        self.start_plant()
        self.start_controller()

    def start_plant(self) -> None:
        flags = "--set", f"tape={self.folder / 'tape'}", *self.pace
        plant = PlantProcess("bench.faults:Witness", *flags, endpoint=self.back)
        self.plant = self.stack.enter_context(plant).process

    def start_controller(self) -> None:
        flags = {"connect": self.front, "setpoints": self.remote, "log": self.folder / "run.csv"}
        settings = {
            "reference": self.setpoint,
            "u-min": -LIMIT,
            "u-max": LIMIT,
            "timeout": PATIENCE,
        }
        words = [f"--{key}={value}" for key, value in (flags | settings).items()]
        command = [sys.executable, "-m", "rtmatch", "run", self.folder / "model.npz", *words]
        self.controller = self.stack.enter_context(
            subprocess.Popen(
                [*command, f"--engine={self.engine}", "--json"],
                stdout=subprocess.PIPE,
                stderr=self.stack.enter_context((self.folder / "errors").open("w")),
            )
        )
        self.stack.callback(self.controller.kill)
        self.until(self.listens, "the controller's start", pause=0.0)

    def listens(self) -> bool:
        with suppress(rtmatch.LinkError):
            return bool(send_setpoint(self.remote, None, timeout=1.0))
        return False

    def until(self, condition: Callable[[], object], what: str, pause: float = 0.001) -> None:
        end = time.monotonic() + PATIENCE
        while not condition():
            if self.controller.poll() is not None or time.monotonic() > end:
                raise SystemExit(f"FAILED in {what}: {(self.folder / 'errors').read_text()}")
            time.sleep(pause)

    def inject(self, fault: str) -> None:
        """Cause a fault, and return when its cause is gone."""
        verb, target = fault.split()
        process = self.plant if target == "plant" else self.controller
        if verb == "kill":
            process.kill()
            process.wait()
            (self.start_plant if target == "plant" else self.start_controller)()
        elif verb == "freeze":
            process.send_signal(signal.SIGSTOP)
            try:
                time.sleep(self.random.uniform(0.005, 0.5))
            finally:
                seen = self.relay.samples
                process.send_signal(signal.SIGCONT)
            if target == "plant":  # which first passes the samples that it slept through
                self.until(lambda: self.relay.samples > seen, fault)
        elif verb == "manual":
            value, seen = self.random.uniform(-LIMIT, LIMIT) / 10, self.relay.inputs
            send_setpoint(self.remote, None, timeout=PATIENCE, manual=value)
            self.until(lambda: self.relay.inputs > seen + CALM, fault)
            send_setpoint(self.remote, None, timeout=PATIENCE, mode="automatic")
        elif verb == "second":
            with Client(self.back, timeout=PATIENCE) as rival, suppress(rtmatch.LinkError):
                rival.claim()
                raise SystemExit("FAILED: a second controller was admitted")
        else:
            self.relay.damage(target, [verb] * self.random.choice([1, 1, 3, 20]))
            self.until(lambda: not self.relay.busy, fault)

    def recover(self, fault: str) -> tuple[int, int]:
        """Return the samples until inputs are in time again, and until the output has settled."""
        start, in_time = self.tape.count, self.relay.in_time
        self.until(lambda: self.relay.in_time > in_time + 1, f"the recovery from {fault}")
        resumed = max(self.tape.count - start - (self.relay.in_time - in_time), 0)

        def calm_from() -> np.ndarray:
            near = abs(self.tape.since(start)[0] - self.setpoint) <= SETTLED
            so_far = np.r_[0, np.cumsum(near)]
            return np.flatnonzero(so_far[CALM:] - so_far[:-CALM] == CALM)

        self.until(lambda: calm_from().size, f"the settling after {fault}", 0.01)
        return resumed, int(calm_from()[0])

    def swap_setpoint(self) -> None:
        """This drives the input to its limits."""
        self.setpoint = -self.setpoint
        send_setpoint(self.remote, str(self.setpoint), timeout=PATIENCE)
        self.recover("a new setpoint")

    def megabytes(self) -> list[float]:
        pages = (Path(f"/proc/{p.pid}/statm").read_text() for p in (self.controller, self.plant))
        return [int(text.split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6 for text in pages]


def soak(steps: int, faults: int, rate: float, engine: str, seed: int) -> dict[str, Any]:
    recoveries, memory = defaultdict(list), []
    with ExitStack() as stack:
        bench = Bench(stack, rate, engine, seed)
        bench.recover("the start")
        early = round(KILL_SHARE * faults)
        for number, fault in enumerate(_plan(early, faults - early, bench.random)):
            bench.swap_setpoint()
            bench.inject(fault)
            recoveries[fault].append(bench.recover(fault))
            due = steps * (number + 1) / faults
            while bench.relay.inputs < due:
                sent = bench.relay.inputs
                bench.until(lambda sent=sent: bench.relay.inputs > sent, "steady running", 0.05)
            if number >= faults // 2:  # a while after the last start
                memory.append(bench.megabytes())
            print(f"{number + 1}/{faults} {fault}", file=sys.stderr)
        bench.controller.terminate()
        last_life = json.loads(bench.controller.communicate()[0])
        applied = bench.tape.since()[1]
    growth = (np.max(memory, axis=0) - memory[0]).tolist()
    return {
        "steps": bench.relay.inputs,
        "faults": faults,
        "share_in_time": bench.relay.in_time / bench.tape.count,
        "inadmissible_inputs": bench.relay.inadmissible + int(np.sum(~(abs(applied) <= LIMIT))),
        "inputs_at_a_limit": int(np.sum(abs(applied) == LIMIT)),
        "recovery_samples": {
            fault: _recovery(pairs) for fault, pairs in sorted(recoveries.items())
        },
        "memory_mb": dict(zip(("controller", "plant"), memory[-1], strict=True)),
        "memory_growth_mb": dict(zip(("controller", "plant"), growth, strict=True)),
        "last_controller": last_life,
    }


def _plan(early: int, late: int, generator: random.Random) -> list[str]:
    """Every kind in turn, shuffled within each part."""
    parts = []
    for kinds, count in ((KILLS + OTHERS[:2] + KILLS + OTHERS[2:], early), (OTHERS, late)):
        parts += generator.sample([kinds[n % len(kinds)] for n in range(count)], count)
    return parts


def _recovery(pairs: list[tuple[int, int]]) -> dict[str, int]:
    middle, worst = np.median(pairs, axis=0), np.max(pairs, axis=0)
    values = len(pairs), middle[0], worst[0], middle[1], worst[1]
    names = "count", "resumed_median", "resumed_max", "settled_median", "settled_max"
    return dict(zip(names, map(int, values), strict=True))


def _print(result: dict[str, Any]) -> None:
    print(f"{result['steps']} steps, {result['faults']} faults")
    print(f"samples that had their input in time: {result['share_in_time']:.1%}")
    print(f"inputs not finite or outside the limits: {result['inadmissible_inputs']}")
    print("\nSamples from a fault's end     until inputs resume   until settled")
    print(f"{'':22}{'count':>7}{'median':>11}{'max':>11}{'median':>11}{'max':>11}")
    for fault, row in result["recovery_samples"].items():
        count, *samples = row.values()
        print(f"{fault:22}{count:7}" + "".join(f"{value:11}" for value in samples))
    print()
    for name, size in result["memory_mb"].items():
        print(f"{name}: {size:.1f} MB, grown by {result['memory_growth_mb'][name]:.2f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--rate", type=float, default=0, help="samples a second, or lockstep")
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if options.faults < 1:
        parser.error("--faults must be at least 1")
    result = soak(options.steps, options.faults, options.rate, options.engine, options.seed)
    if options.json:
        print(json.dumps(result, indent=2))
    else:
        _print(result)
    if result["inadmissible_inputs"] or max(result["memory_growth_mb"].values()) > GROWTH_MB:
        raise SystemExit("FAILED")


if __name__ == "__main__":
    main()
