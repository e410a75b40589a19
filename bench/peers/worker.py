"""Runs one peer in its own process: a request a line comes in, and its trace goes out."""

import json
import os
import sys
import traceback
from importlib import import_module, metadata
from typing import Any

from bench.peers.catalogue import PEERS
from bench.peers.loop import run_loop
from bench.peers.tasks import Case


def main(name: str) -> None:
    # Solvers and compilers print as they like, so the answers get a descriptor of their own.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)

    def answer(**content: Any) -> None:
        print(json.dumps(content), file=answers, flush=True)

    peer = PEERS[name]
    driver = import_module(peer.module).Driver
    if peer.requirements:
        answer(version=metadata.version(peer.requirements[0].split("==")[0]))
    else:
        answer(version=import_module("rtmatch").__version__)
    for line in sys.stdin:
        request = json.loads(line)
        try:
            trace = run_loop(driver, Case(**request["case"]), request["steps"], request["loads"])
            answer(trace=vars(trace))
        except Exception as error:
            traceback.print_exc()
            answer(error=f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main(sys.argv[1])
