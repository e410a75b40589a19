import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from rtmatch.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RTMATCH_DEBUG", "1")

    def run(line, code=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def plant():
    """The outputs of a known nonlinear plant with a delay of two samples, from rest."""

    def respond(u):
        y = np.zeros(len(u))
        for t in range(2, len(u)):
            y[t] = 0.5 * y[t - 1] - 0.2 * np.sin(y[t - 1]) + u[t - 2]
        return y

    return respond


@pytest.fixture
def write(cli):
    def write(name, **columns):
        table = np.column_stack(list(columns.values()))
        np.savetxt(name, table, delimiter=",", header=",".join(columns), comments="")

    return write


@pytest.fixture
def fitted(cli, plant, write):
    """Puts log.csv, and the model.npz fitted to it, in the folder."""
    u = np.random.default_rng(0).uniform(-2, 2, 300)
    write("log.csv", time=0.1 * np.arange(300), volts=u, angle=plant(u))
    return cli("fit log.csv --inputs volts --outputs angle --terms 'sin(angle)' --lag 2")
