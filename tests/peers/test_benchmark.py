"""The benchmark's own arithmetic. Timings are made up here, or not looked at."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from bench.peers.catalogue import PEERS
from bench.peers.drivers import daqp, rtmatch
from bench.peers.environments import ROOT
from bench.peers.loop import Trace, run_loop
from bench.peers.session import Results, run_session
from bench.peers.summary import summarise
from bench.peers.tables import as_markdown
from bench.peers.targets import judge, losses
from bench.peers.tasks import TASKS, Case

PENDULUM = Case("pendulum", "idle", "exact")


def trace(microseconds, cost, steps=4, solve_us=None, failed=False):
    columns = (microseconds, solve_us, cost, cost, False, failed)
    return Trace(*([] if value is None else [value] * steps for value in columns))


def rows_of(**traces):
    return summarise(Results({(PENDULUM, peer): seeds for peer, seeds in traces.items()}))


@pytest.mark.parametrize("name", TASKS)
def test_the_peers_model_is_the_plant(name):
    case = Case(name, "idle", "exact")
    plant, (u, _, p) = case.plant(), case.recording()
    x = case.task.state(plant)
    for t in range(100):
        x = np.array(case.task.equations(x, u[t], None if p is None else p[t], np))
        plant.apply(u[t])
    np.testing.assert_allclose(x, case.task.state(plant), atol=1e-10)


@pytest.mark.parametrize("limits", ["idle", "active"])
def test_two_solvers_of_the_same_problem_have_the_same_cost(limits):
    case = Case("lpv", limits, "exact")  # linear for a known p, so DAQP's answer is the optimum
    theirs, ours = (run_loop(peer.Driver, case, 200) for peer in (daqp, rtmatch))
    assert sum(ours.cost) == pytest.approx(sum(theirs.cost), rel=1e-3)
    assert any(ours.at_limit) == (limits == "active")


def test_a_failed_step_is_counted_and_holds_the_input():
    class Broken:
        takes_state = False

        def __init__(self, case, past):
            self.step = lambda *_: np.array([np.nan])

    result = run_loop(Broken, PENDULUM, 50)
    assert all(result.failed)
    np.testing.assert_allclose(result.cost, PENDULUM.reference(51)[1:, 0] ** 2)


def test_costs_are_compared_on_shared_samples_only():
    ours = [replace(trace(1, 1), cost=[1, 1, 50, 50]), trace(1, 70)]
    rows = rows_of(rtmatch=ours, deepctools=[trace(900, 3, steps=2)])
    assert [row.relative_cost for row in rows] == [1, 3]


def test_targets_are_met_missed_or_not_measured():
    rows = rows_of(
        rtmatch=[trace(2, 1.05)],
        daqp=[trace(1, 9)],
        acados=[trace(30, 1, solve_us=12)],
        deepctools=[trace(5000, 9)],
    )
    found = {(o.target, o.case): (o.measured, o.verdict) for o in judge(rows)}
    faster = "rtmatch: times faster than "
    assert found[faster + "daqp", PENDULUM.title] == (0.5, "missed")
    assert found[faster + "acados (solve alone)", PENDULUM.title] == (6, "met")
    assert found[faster + "deepctools and direct-data-driven-mpc", PENDULUM.title][0] is None
    assert found["rtmatch: cost over acados's", PENDULUM.title] == (pytest.approx(1.05), "missed")
    assert losses(rows) == {
        PENDULUM.title: ["daqp is 2.00 times as fast at p50", "acados costs 5% less"]
    }


def test_a_noisy_cost_is_judged_beside_the_filter_that_allows_for_the_same_loads():
    case = replace(PENDULUM, data="noisy")
    costs = {"rtmatch": 6, "acados": 1, "acados-offset-free": 5}
    rows = summarise(Results({(case, peer): [trace(1, cost)] for peer, cost in costs.items()}))
    (outcome,) = (o for o in judge(rows) if "cost" in o.target and o.case == case.title)
    assert (outcome.measured, outcome.verdict) == (pytest.approx(1.2), "met")
    assert losses(rows)[case.title] == [
        "acados costs 83% less",
        "acados-offset-free costs 17% less",
    ]


def test_the_true_model_with_our_loads_passes_on_as_much_noise_as_we_do():
    case = Case("lpv", "idle", "noisy")
    ours = run_loop(rtmatch.Driver, case, 400)
    theirs = run_loop(daqp.Driver, case, 400, ours.loads)
    assert sum(ours.cost) == pytest.approx(sum(theirs.cost), rel=0.1)


def test_a_fast_failure_meets_no_target():
    rows = rows_of(rtmatch=[trace(1, 1, failed=True)], daqp=[trace(9, 1)])
    assert "met" not in {outcome.verdict for outcome in judge(rows)}


def test_a_peer_that_cannot_be_installed_is_skipped(tmp_path, monkeypatch):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    absent = replace(PEERS["osqp"], requirements=(str(tmp_path / "absent"),))
    results = run_session([absent], [PENDULUM], 1, 10, tmp_path, venvs=tmp_path)
    assert not results.traces
    assert "osqp: skipped, cannot be installed" in as_markdown(results, [])


def test_the_command_writes_a_table_json_and_a_plot(tmp_path):
    flags = "--peers rtmatch,rtmatch-match,theorem --tasks lpv --limits idle --data exact --seeds 2"
    command = [sys.executable, "-m", "bench.peers", *flags.split(), "--steps=30", "--out", tmp_path]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert printed == (tmp_path / "peers.md").read_text()
    rows = {row["peer"]: row for row in json.loads((tmp_path / "peers.json").read_text())["rows"]}
    assert (rows["rtmatch"]["steps"], rows["theorem"]["steps"]) == (60, 30)
    assert max(rows["theorem"]["rmse"], rows["rtmatch-match"]["rmse"]) < 1e-9
    assert (tmp_path / "peers.png").read_bytes().startswith(b"\x89PNG")
