"""The pages on commands and logs say what the product does, and the tutorial runs."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import click
import numpy as np
import pytest

import rtmatch
from rtmatch import limits
from rtmatch.cli import COMMANDS, main

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page(name), re.MULTILINE | re.DOTALL)


def documented_flags(anchor):
    """Return the flags in a section's tables, and in the sections of flags that it links to."""
    _, *parts = re.split(r"^#+ (.*)\n", page("commands"), flags=re.MULTILINE)
    text = parts[2 * [title.lower().replace(" ", "-") for title in parts[::2]].index(anchor) + 1]
    cells = " ".join(re.findall(r"^\| ([^|]*)", text, re.MULTILINE))
    linked = map(documented_flags, re.findall(r"flags\]\(#([\w-]+)\)", text))
    return set(re.findall(r"`(--?[\w-]+)", cells)).union(*linked)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_documented_flags_are_the_real_ones(name):
    command = main.get_command(click.Context(main), name)
    options = [option for option in command.params if isinstance(option, click.Option)]
    real = {flag for option in options for flag in option.opts + option.secondary_opts}
    assert documented_flags(name) == real - {"--config"}


def test_the_documented_limits_are_the_real_ones():
    rows = re.findall(r"\| ([\d,]+) \| `(MAX_\w+)`", page("logs"))
    assert rows
    assert [int(value.replace(",", "")) for value, _ in rows] == [vars(limits)[n] for _, n in rows]


def test_the_examples_are_the_stored_samples():
    assert blocks("commands", "toml") == [(ROOT / "tests/cli/samples/settings-v1.toml").read_text()]
    assert (ROOT / "tests/logs/samples/run-v2.csv").read_text().startswith(*blocks("logs", "text"))


@pytest.mark.skipif(os.name != "posix", reason="the tutorial is written for a POSIX shell")
def test_the_tutorial_ends_in_a_loop_that_tracks(tmp_path, monkeypatch):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name, arguments in (("python", ""), ("rtmatch", "-m rtmatch")):
        (tools / name).write_text(
            f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {arguments} "$@"\n'
        )
        (tools / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tools), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.chdir(tmp_path)

    script = "".join(blocks("tutorial", "sh")) + "wait\n"
    shell = subprocess.Popen(["sh", "-ec", script], start_new_session=True)
    try:
        assert shell.wait() == 0
    finally:
        with suppress(ProcessLookupError):  # after a failure, the plant is still there
            os.killpg(shell.pid, signal.SIGKILL)

    run = rtmatch.read_run("run.csv")
    wish = 0.5 * np.sin(np.pi * run.time)
    assert np.sqrt(np.mean((run.y[:, 0] - wish)[80:] ** 2)) < 0.025
    assert len(run.u) == 800 and np.abs(run.u).max() <= 2.5
    assert Path("disk.html").is_file() and Path("run.html").is_file()

    example = {}
    exec(*blocks("tutorial", "python"), example)
    assert example["plant"].measure() == pytest.approx([0.5], abs=0.03)
