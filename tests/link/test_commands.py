"""`rtmatch run` and `rtmatch setpoint`, as a user meets them."""

import json
import os

import numpy as np
import pytest
import zmq
from click.testing import CliRunner

import rtmatch
from bench.faults import Tape
from rtmatch.cli import main
from rtmatch.link.serving.child import PlantProcess
from rtmatch.link.setpoints import send_setpoint
from rtmatch.link.sockets import connected
from rtmatch.link.transport import choose_engine
from tests.link.heater import heater_model


def invoke(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def test_from_the_real_recording_to_the_disk_plant(data_dir, tmp_path):
    model, columns = tmp_path / "disk.npz", ("--inputs", "u", "--outputs", "th")
    invoke(
        "fit",
        data_dir / "unbalanced_disk.csv",
        *columns,
        "--terms",
        "sin(th)",
        "--lag",
        3,
        "-o",
        model,
    )
    task = "--reference", "sine:0.5,0.5", "--u-min", -3, "--u-max", 3, "--steps", 800
    with PlantProcess("disk", "--deadline", "inf") as plant:
        result = invoke(
            "run", model, "--connect", plant.endpoint, *task, "--timeout", 100, "--json"
        )
    facts = json.loads(result.stdout)
    assert (facts["engine"], facts["samples"]) == (choose_engine("auto"), 800)
    assert facts["rmse"] <= 0.025


def test_a_reference_file_sets_the_length_and_the_log_can_be_fitted(model_file, tmp_path):
    rows, log, refit = (
        tmp_path / "rows.csv",
        tmp_path / "run.csv",
        tmp_path / "refit.npz",
    )
    rows.write_text("".join(f"{(t // 7 * 37 % 11 - 5) / 5}\n" for t in range(400)))
    with PlantProcess("pendulum", "--deadline", "inf") as plant:
        flags = "--connect", plant.endpoint, "--timeout", 100, "--log", log
        assert "over 400 samples" in invoke("run", model_file, "--reference", rows, *flags).stdout
    assert invoke("fit", log, "--terms", "sin(y1)", "--lag", 2, "-o", refit).exit_code == 0
    assert rtmatch.load(refit).coefficients == pytest.approx(rtmatch.load(model_file).coefficients)


def test_without_a_plant_the_run_ends_and_an_old_log_stays(model_file, endpoint, engine, tmp_path):
    (log := tmp_path / "run.csv").write_text("yesterday")
    flags = "--connect", endpoint, "--timeout", 0.3, "--engine", engine, "--log", log
    result = invoke("run", model_file, "--reference", 0, *flags)
    assert result.exit_code == 1
    assert f"no plant answered at {endpoint} within 0.3 s" in result.stderr
    assert log.read_text() == "yesterday"


def test_the_log_may_not_replace_the_model(model_file, endpoint):
    result = invoke("run", model_file, "--connect", endpoint, "--reference", 0, "--log", model_file)
    assert "would be lost" in result.stderr


def test_another_process_sets_the_setpoint_and_the_terminal_shows_it(
    start, model_file, endpoint, until
):
    screen, terminal = pytest.importorskip("pty").openpty()
    with PlantProcess("pendulum", "--paced") as plant, open(screen, "rb", 0) as shown:
        flags = "--connect", plant.endpoint, "--setpoints", endpoint, "--timeout", 100
        settings = {"stderr": terminal, "env": os.environ | {"TERM": "xterm", "COLUMNS": "120"}}
        start("run", model_file, "--reference", 0.5, *flags, **settings)
        os.close(terminal)
        remote = "--setpoints", endpoint, "--timeout", 100
        assert invoke("setpoint", -0.25, *remote).stdout == "The loop now follows -0.25.\n"
        until(lambda: b"reference -0.25  y -0.25" in shown.read(4096))
        assert "reference -0.25" in invoke("setpoint", *remote).stdout
        assert json.loads(invoke("setpoint", *remote, "--json").stdout)["reference"] == [-0.25]


def test_a_bad_setpoint_is_refused_and_the_loop_goes_on(
    controller_for, endpoint, model_file, until
):
    with (
        PlantProcess("pendulum", "--paced") as plant,
        rtmatch.Loop(
            controller_for(), plant.endpoint, 0.5, timeout=100, setpoints=endpoint
        ) as loop,
    ):
        for text, message in [
            ("nan", "finite"),
            ("1,2", "one a channel"),
            ("sine:1", "needs an amplitude and a frequency"),
            ("sine:\0", "not a usable number"),
            (str(model_file), "only when the loop starts"),
        ]:
            with pytest.raises(rtmatch.RtmatchError, match=message):
                send_setpoint(endpoint, text, timeout=100)
        with connected(zmq.DEALER, endpoint, None) as socket:
            assert socket.poll(100_000, zmq.POLLOUT)
            for request in (b"", b"\xff", b"[" * 50_000, b'{"version": 1, "reference": 3}', b"{}"):
                socket.send(request)
                assert socket.poll(100_000)
                assert "error" in json.loads(socket.recv())
        seen = loop.status()["samples"]
        until(lambda: loop.status()["samples"] > seen + 10)
    assert (loop.result().reference == 0.5).all()


def test_the_mode_and_the_settings_change_from_another_process(
    controller_for, endpoint, until, tmp_path
):
    (settings := tmp_path / "settings.toml").write_text("u_max = 9\nmode = 'track'\n")
    log, remote = tmp_path / "run.csv", ("--setpoints", endpoint, "--config", settings)

    def setpoint(*words):
        return invoke("setpoint", *words, *remote, "--timeout", 100).output

    with (
        PlantProcess("pendulum", "--paced") as plant,
        rtmatch.Loop(
            controller_for(), plant.endpoint, 0.5, log=log, timeout=100, setpoints=endpoint
        ) as loop,
    ):
        until(lambda: loop.status()["samples"])
        assert setpoint("--u-max", 4, "--du-max", "inf") == "u_max is now 4.\ndu_max is now none.\n"
        assert setpoint("--manual-value", -1.5, "--input", "u1").endswith("manual at -1.5.\n")
        until(lambda: loop.status()["u"] == -1.5)
        assert "  manual  " in setpoint()
        assert "choose one from -10 to 4" in setpoint(0.1, "--manual-value", 5)
        assert "that the plant can reach" in setpoint(1e308, "--automatic")
        assert "did you mean '--manual'" in setpoint("--manaul")
        assert "exclude each other" in setpoint("--manual", "--automatic")
        assert "Notice: the setpoint 50 for y1 lies far outside" in setpoint(50, "--automatic")
        until(lambda: loop.status()["reference"] == 50)
    changes = [change[1:] for change in rtmatch.read_run(log).changes]
    assert changes == [
        ("u_max", "4.0"),
        ("mode", "manual"),
        ("manual", "-1.5"),
        ("mode", "automatic"),
        ("reference", "50"),
    ]


def test_a_second_run_keeps_the_first_ones_log(model_file, tmp_path):
    log = tmp_path / "run.csv"
    with PlantProcess("pendulum", "--deadline", "inf") as plant:
        flags = "--connect", plant.endpoint, "--timeout", 100, "--log", log, "--reference", 0
        said = [invoke("run", model_file, *flags, "--steps", steps).stderr for steps in (5, 6, 7)]
    assert "older" not in said[0]
    assert f"the older file is now {tmp_path / 'run.2.csv'}" in said[2]
    names = ("run.1.csv", "run.2.csv", "run.csv")
    assert [len(rtmatch.read_run(tmp_path / name).u) for name in names] == [5, 6, 7]


def test_a_dead_sensor_ends_the_run_with_the_safe_input(model_file, tmp_path):
    tape, settings = Tape(tmp_path / "tape"), ("--set", f"tape={tmp_path / 'tape'}")
    settings += "--set", "dead_from=30", "--safe-input", -0.25, "--deadline", "inf"
    with PlantProcess("bench.faults:Witness", *settings) as plant:
        flags = "--connect", plant.endpoint, "--timeout", 100, "--max-missing", 7
        result = invoke("run", model_file, "--reference", 0.5, *flags)
        u = tape.since()[1]
    assert result.exit_code == 1
    assert "the sensor of y1 has given no usable reading for 7 samples" in result.stderr
    assert (len(u), u[-1]) == (37, -0.25)


@pytest.fixture
def run_heater(tmp_path):
    heater_model().save(tmp_path / "heater.npz")

    def run(*flags, reversed_from=10**9):
        served = "--set", f"reversed_from={reversed_from}", "--deadline", "inf"
        with PlantProcess("tests.link.heater:Heater", *served) as plant:
            task = "--connect", plant.endpoint, "--timeout", 100, "--reference", 45, "--steps", 400
            return invoke("run", tmp_path / "heater.npz", *task, *flags)

    return run


def test_a_reversed_actuator_gets_one_notice_and_a_sound_one_none(run_heater):
    limits = "--u-min", 0, "--u-max", 100
    assert "mismatch" not in run_heater(*limits).output
    result = run_heater(*limits, reversed_from=200)
    assert result.stderr.count("no longer behaves as the model says") == 1
    assert "model_mismatch" in result.stdout


def test_a_run_warns_of_missing_limits_and_a_far_setpoint(run_heater):
    said = run_heater("--reference", 450, "--manual").stderr
    assert "u1 has no lower limit and u1 has no upper limit" in said
    assert "the setpoint 450 for y1 lies far outside the recorded range" in said


def test_a_forecast_comes_from_a_file_or_another_process(controller_for, endpoint, until, tmp_path):
    controller_for("lpv").model.save(tmp_path / "lpv.npz")
    (tmp_path / "p.csv").write_text("1.0\n" * 50)
    inputs = []
    for flags in ((), ("--forecast", tmp_path / "p.csv")):
        with PlantProcess("lpv", "--deadline", "inf") as plant:
            task = "--connect", plant.endpoint, "--timeout", 100, "--reference", 0.5, "--steps", 20
            invoke("run", tmp_path / "lpv.npz", *task, *flags, "--log", tmp_path / "run.csv")
        inputs.append((run := rtmatch.read_run(tmp_path / "run.csv")).u)
    assert not np.allclose(*inputs)
    assert [change.name for change in run.changes] == ["forecast"]
    with (
        PlantProcess("lpv", "--paced") as plant,
        rtmatch.Loop(
            controller_for("lpv"), plant.endpoint, 0.5, timeout=100, setpoints=endpoint
        ) as loop,
    ):
        for text in ("steps:0,1@0.5", "none"):
            said = invoke("setpoint", "--forecast", text, "--setpoints", endpoint, "--timeout", 100)
            assert said.stdout == f"The forecast is now {text}.\n"
        until(lambda: [c.value for c in loop.result().changes] == ["steps:0 1@0.5", "none"])
