"""Runs the peers in turns, so that a change in the machine's speed reaches them all."""

import json
import os
import subprocess
import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.peers.catalogue import OURS, Peer
from bench.peers.environments import ROOT, VENVS, Unavailable, last_line, python_for
from bench.peers.loop import Loads, Trace
from bench.peers.tasks import Case

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass
class Results:
    """`traces[case, peer]` holds one trace a seed, from seed 0 on."""

    traces: dict[tuple[Case, str], list[Trace]] = field(default_factory=lambda: defaultdict(list))
    errors: dict[tuple[Case, str], str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)


class _Worker:
    """A peer's process. It sleeps while another has its turn."""

    def __init__(self, peer: Peer, python: Path, log: Path) -> None:
        self.log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [python, "-m", "bench.peers.worker", peer.name],
                cwd=ROOT,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": str(ROOT)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=output,
                text=True,
            )

    def read(self) -> dict[str, Any]:
        assert self.process.stdout
        if line := self.process.stdout.readline():
            return json.loads(line)
        raise Unavailable(f"ended: {last_line(self.log.read_text(errors='replace'))} ({self.log})")

    def run(self, case: Case, steps: int, loads: Loads | None) -> dict[str, Any]:
        request = json.dumps({"case": asdict(case), "steps": steps, "loads": loads})
        print(request, file=self.process.stdin, flush=True)
        return self.read()

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()


def run_session(
    peers: Sequence[Peer],
    cases: Sequence[Case],
    seeds: int,
    steps: int,
    logs: Path,
    venvs: Path = VENVS,
) -> Results:
    """Run each case on each seed with every peer that can be installed."""
    results = Results()
    with ExitStack() as stack:
        workers = {}
        for peer in peers:
            try:
                worker = _Worker(peer, python_for(peer, venvs), logs / f"{peer.name}.log")
                stack.callback(worker.close)
                results.versions[peer.name] = worker.read()["version"]
                workers[peer] = worker
            except Unavailable as reason:
                results.skipped[peer.name] = str(reason)
        for number, case in enumerate(cases, start=1):
            print(f"[{number}/{len(cases)}] {case.title}", file=sys.stderr)
            for seed in range(seeds):
                # The order alternates, so that no peer always runs after the same one.
                order = list(workers)[:: -1 if seed % 2 else 1]
                for peer in sorted(order, key=lambda peer: peer.offset_free):
                    try:
                        _take_turn(results, peer, workers[peer], case, seed, steps)
                    except (Unavailable, BrokenPipeError) as reason:
                        results.errors[case, peer.name] = results.skipped[peer.name] = str(reason)
                        del workers[peer]
    return results


def _take_turn(
    results: Results, peer: Peer, worker: _Worker, case: Case, seed: int, steps: int
) -> None:
    key = case, peer.name
    if (
        not peer.takes(case)
        or key in results.errors
        or (peer.slow and seed >= case.task.slow_seeds)
    ):
        return
    loads = None
    if peer.offset_free:
        ours = results.traces.get((case, OURS), [])
        if len(ours) <= seed or not (loads := ours[seed].loads):
            return
    steps = min(steps, case.task.period) if peer.slow else steps
    answer = worker.run(replace(case, seed=seed), steps, loads)
    if "error" in answer:
        results.errors[key] = f"on seed {seed}: {answer['error']}"
    else:
        results.traces[key].append(Trace(**answer["trace"]))
