"""Each fault, with real processes. A Tape records what the plant really had."""

import json
import os
import signal
import threading

import numpy as np
import pytest

import plants
import rtmatch
from bench.faults import TO_CONTROLLER, TO_PLANT, Relay, Tape
from rtmatch import LinkError, Loop, RtmatchWarning
from rtmatch.link.client import Client
from rtmatch.link.serving.child import PlantProcess
from tests.link.marks import needs_linux, needs_posix

SAFE = -0.25
PACED = "--paced", "--speed", 2, "--max-misses", 10**6  # a busy machine trips no watchdog
PATIENT = "--deadline", "inf"


@pytest.fixture
def tape(tmp_path):
    return Tape(tmp_path / "tape")


@pytest.fixture
def witness(tape, tmp_path, endpoint):
    def serve(*flags):
        settings = "--set", f"tape={tmp_path / 'tape'}", "--safe-input", SAFE
        return PlantProcess("bench.faults:Witness", *settings, *flags, endpoint=endpoint)

    return serve


@pytest.fixture
def settle(tape, until):
    """Wait for 20 samples in a row, all from now on, at this output."""

    def wait(level):
        start = tape.count
        until(lambda: len(y := tape.since(start)[0]) > 20 and abs(y[-20:] - level).max() < 1e-3)

    return wait


@pytest.fixture
def run_command(start, model_file, endpoint, engine):
    def launch(*flags, **options):
        common = "--connect", endpoint, "--engine", engine, "--reference", 0.5, "--timeout", 100
        return start("run", model_file, *common, *flags, **options)

    return launch


def test_the_controller_may_start_first_and_survives_the_plants_death(
    controller_for, engine, endpoint, witness, tape, settle, until, tmp_path
):
    with Loop(controller_for(), endpoint, 0.5, None, tmp_path / "log.csv", engine, 100) as loop:
        assert loop.status()["state"] == "waiting"
        with witness(*PATIENT) as first:
            settle(0.5)
            until(lambda: abs(tape.since(tape.count - 2)[0] - 0.5).max() < 1e-9)
            first.process.kill()
        until(lambda: loop.status()["state"] == "silent")
        death = tape.count
        with witness(*PATIENT):
            settle(0.5)
            loop.stop()
            loop.wait()
            u = tape.since(death - 1)[1][:20]
    assert loop.status()["restarts"] == 1
    assert np.ptp(u) < 1e-3  # no bump
    with pytest.warns(RtmatchWarning, match="split into 2"):
        assert len(rtmatch.read_log(tmp_path / "log.csv", inputs="u1", outputs="y1").u) == 2


def test_a_killed_controller_leaves_a_safe_plant_and_a_log(
    run_command, witness, tape, settle, until, tmp_path
):
    with witness("--deadline", 1, "--max-misses", 2):
        first = run_command("--log", tmp_path / "log.csv", "--reference", "sine:1,1")
        until(
            lambda: (tmp_path / "log.csv").exists() and (tmp_path / "log.csv").stat().st_size > 9999
        )
        first.kill()
        until(lambda: tape.since()[1][-1] == SAFE)
        y, u = tape.since()
        assert u[-5] != u[-4] == u[-3] == u[-2] != SAFE  # held twice, then safe
        logged = rtmatch.read_run(tmp_path / "log.csv")
        samples = np.round(logged.time / 0.01).astype(int)
        np.testing.assert_array_equal(logged.y[:, 0], y[samples])
        np.testing.assert_array_equal(logged.u[:, 0], u[samples])
        run_command()
        settle(0.5)


@needs_posix
def test_a_frozen_controller_resumes_with_the_true_history(
    run_command, witness, tape, until, tmp_path
):
    def controlled():
        inputs = set(tape.since()[1][-30:])
        return len(inputs) > 5 and SAFE not in inputs

    with witness("--paced", "--speed", 2, "--max-misses", 30):
        process = run_command("--log", tmp_path / "log.csv", "--reference", "sine:1,0.37", "--json")
        until(controlled)
        process.send_signal(signal.SIGSTOP)
        until(lambda: (tape.since()[1][-30:] == SAFE).all())
        process.send_signal(signal.SIGCONT)
        until(controlled)
        process.terminate()
        assert json.loads(process.communicate()[0])["missed"] >= 30
    logged, really = rtmatch.read_run(tmp_path / "log.csv"), dict(zip(*tape.since(), strict=True))
    moving = abs(logged.y[:, 0]) > 0  # where y names its sample
    assert logged.u[moving, 0].tolist() == [really[y] for y in logged.y[moving, 0]]
    assert SAFE in logged.u


@needs_posix
def test_a_frozen_plant_is_waited_for(controller_for, engine, endpoint, witness, settle, until):
    with (
        witness(*PACED) as plant,
        Loop(controller_for(), endpoint, 0.5, None, None, engine, 100) as loop,
    ):
        settle(0.5)
        plant.process.send_signal(signal.SIGSTOP)
        until(lambda: loop.status()["state"] == "silent")
        plant.process.send_signal(signal.SIGCONT)
        loop.set_reference(-0.5)
        settle(-0.5)
    assert loop.status()["refills"] >= 1
    assert loop.status()["restarts"] == 0


def test_a_plant_that_stays_away_ends_the_loop(controller_for, engine, endpoint, witness, settle):
    with witness(*PATIENT) as plant:
        loop = Loop(controller_for(), endpoint, 0.5, engine=engine, timeout=2)
        with pytest.raises(LinkError, match="no usable sample for 2 s"), loop:
            settle(0.5)
            plant.process.kill()
            loop.wait()
    assert len(loop.result().u) > 20


def test_a_safe_input_that_is_not_confirmed_is_reported(controller_for, endpoint, witness, settle):
    with (
        witness(*PATIENT) as plant,
        pytest.warns(RtmatchWarning, match="did not confirm its safe input"),
        Loop(controller_for(), endpoint, 0.5, timeout=100),
    ):
        settle(0.5)
        plant.process.kill()
        plant.process.wait()


def test_damaged_traffic_changes_no_input(controller_for, engine, endpoint, new_endpoint, witness):
    """In lockstep a lost frame is sent again, so the run must equal an undisturbed one."""
    rows = plants.make("pendulum").recipe.reference(120)
    kinds = ["", "", "lose", "", "duplicate", "reorder", "", "replay", "garble", "garble"] * 3
    with witness(*PATIENT) as plant:
        with Relay(front := new_endpoint(), endpoint, 10.0) as relay:
            relay.damage(TO_CONTROLLER, kinds)
            relay.damage(TO_PLANT, [""] * 50 + kinds)
            loop = Loop(controller_for(), front, rows, engine=engine, timeout=100)
            damaged = loop.run()
            assert not relay.busy
        counts = plant.stop()
    with PlantProcess("pendulum", *PATIENT) as plant:
        clean = Loop(controller_for(), plant.endpoint, rows, timeout=100).run()
    np.testing.assert_array_equal(damaged.u, clean.u)
    assert loop.status()["malformed"] == counts["malformed"] == 6 * 4
    assert min(loop.status()["stale"], counts["stale"]) >= 6


def test_a_second_controller_is_refused(controller_for, engine, endpoint, witness, tape, settle):
    with (
        witness(*PATIENT),
        Loop(controller_for(), endpoint, 0.5, engine=engine, timeout=100) as first,
    ):
        settle(0.5)
        with pytest.raises(LinkError, match="has another controller"):
            Loop(controller_for(), endpoint, -0.5, engine=engine, timeout=100).run()
        first.set_reference(0.3)
        settle(0.3)


@needs_posix
def test_a_frozen_controller_loses_the_plant_to_the_next(
    run_command, controller_for, endpoint, witness, settle
):
    with witness(*PACED):
        first = run_command()
        settle(0.5)
        first.send_signal(signal.SIGSTOP)
        with Loop(controller_for(), endpoint, -0.5, timeout=100):
            settle(-0.5)
            first.send_signal(signal.SIGCONT)
            assert "has another controller" in first.communicate()[1]
            assert first.returncode == 1
            settle(-0.5)


@pytest.mark.parametrize(
    ("engine", "number", "flags", "code"),
    [("njit", signal.SIGINT, (), 0), ("pyzmq", signal.SIGTERM, ("--steps", 10**9), 143)],
)
@needs_posix
def test_a_signal_hands_over_the_safe_input_and_flushes_the_log(
    run_command, witness, tape, settle, until, tmp_path, number, flags, code
):
    with witness(*PATIENT):  # whose watchdog never acts by itself
        process = run_command("--log", tmp_path / "log.csv", *flags)
        settle(0.5)
        process.send_signal(number)
        out, err = process.communicate()
        until(lambda: tape.since()[1][-1] == SAFE)
        u = tape.since()[1]
    assert (process.returncode, "Traceback" in err) == (code, False)
    logged = rtmatch.read_run(tmp_path / "log.csv")
    assert f"over {len(logged.u)} samples" in out
    assert len(u) - len(logged.u) <= 2  # the safe input, and one that was never confirmed


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
@needs_posix
def test_a_signal_unwinds_a_script(
    controller_for, endpoint, witness, tape, settle, until, number, raised
):
    def send():
        settle(0.5)
        os.kill(os.getpid(), number)

    loop = Loop(controller_for(), endpoint, 0.5, timeout=100)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    with witness(*PATIENT):
        threading.Thread(target=send).start()
        with pytest.raises(raised):
            loop.run()
        until(lambda: tape.since()[1][-1] == SAFE)
    signal.signal(signal.SIGINT, usual)
    assert len(loop.result().u) > 20
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@needs_posix
def test_a_terminated_plant_applies_its_safe_input(endpoint, witness, tape):
    with witness(*PATIENT) as plant, Client(endpoint, timeout=100) as client:
        client.claim()
        client.receive()
        client.send(99.0)
        assert client.receive().applied == 10
        plant.process.terminate()
        assert plant.stop()["clipped"] == 1
    assert tape.since()[1].tolist() == [10, SAFE]


@needs_linux
def test_a_full_disk_is_reported_and_control_goes_on(run_command, witness, tape, tmp_path):
    import resource

    with witness(*PATIENT):
        process = run_command("--log", tmp_path / "log.csv", "--steps", 3000, "--json")
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
        out, err = process.communicate()
    facts = json.loads(out)
    assert (process.returncode, facts["samples"]) == (0, 3000)
    assert "cannot write" in err
    assert f"{facts['unlogged']} rows are not in the log" in err
    assert len(rtmatch.read_run(tmp_path / "log.csv").u) == 3000 - facts["unlogged"]


@needs_posix
def test_a_stalled_disk_holds_up_nothing(controller_for, endpoint, witness, tmp_path):
    os.mkfifo(tmp_path / "log.csv")
    never_read = os.open(tmp_path / "log.csv", os.O_RDONLY | os.O_NONBLOCK)
    with witness(*PATIENT), pytest.warns(RtmatchWarning, match="does not keep up"):
        run = Loop(controller_for(), endpoint, 0.5, 3000, tmp_path / "log.csv", timeout=100).run()
    os.close(never_read)
    assert len(run.u) == 3000


def test_a_log_that_cannot_be_opened_moves_nothing(controller_for, endpoint, witness, tmp_path):
    with witness(*PATIENT) as plant:
        with pytest.raises(rtmatch.RtmatchError, match="choose another place for the log"):
            Loop(controller_for(), endpoint, 0.5, log=tmp_path / "no" / "log", timeout=100).run()
        assert plant.stop()["samples"] == 0
