"""The defaults on recordings of real rigs, scored on samples that the fit never saw."""

import numpy as np
import pytest

import plants
import rtmatch
from bench.rigs import RIGS


def free_run_error(model, log):
    u, y = log.u[0], log.y[0]
    return np.sqrt(np.mean((model.simulate(u[50:], u[:50], y[:50]) - y[50:]) ** 2))


@pytest.fixture(scope="module")
def disk(data_dir):
    log = rtmatch.read_log(data_dir / "unbalanced_disk.csv", "u", "th", rows=slice(28_000))
    return rtmatch.fit(log.u, log.y)


def test_disk_free_run(disk, data_dir):
    test = rtmatch.read_log(data_dir / "unbalanced_disk.csv", "u", "th", rows=slice(28_000, None))
    assert free_run_error(disk, test) <= 0.04


def test_disk_model_controls_the_disk(disk):
    plant = plants.make("disk")
    reference = 0.5 * np.sin(2 * np.pi * 0.5 * plant.sample_time * np.arange(400))
    run = rtmatch.closed_loop(rtmatch.Controller(disk, u_min=-3, u_max=3), plant, reference)
    assert run.rmse <= 0.025
    assert np.abs(run.u).max() <= 3


def test_a_few_swings_of_a_heater_earn_no_curve(data_dir):
    log = rtmatch.read_log(data_dir / "tclab_sine.csv", "Q1", ["T1", "T2"], rows=slice(600))
    assert rtmatch.fit(log.u, log.y).terms == ["1"]


def test_cascaded_tanks(data_dir):
    path = data_dir / "cascaded_tanks.csv"
    log = rtmatch.read_log(path, "uEst", "yEst")
    assert free_run_error(rtmatch.fit(log.u, log.y), rtmatch.read_log(path, "uVal", "yVal")) <= 0.41


def test_the_robot_arm_runs_free(data_dir):
    log, test = RIGS["robot"].read(data_dir)
    assert free_run_error(rtmatch.fit(log.u, log.y), test) < 0.015
