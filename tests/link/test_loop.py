"""The loop against a plant process, when nothing goes wrong."""

import ctypes
import os
import threading

import numpy as np
import pytest

import plants
import rtmatch
from rtmatch import LinkError, Loop, RtmatchError
from rtmatch.link import transport
from rtmatch.link.serving.child import PlantProcess
from tests.link.marks import needs_linux, needs_njit

PATIENT = "--deadline", "inf"


@pytest.mark.parametrize("name", ["pendulum", "lpv", "four-tanks"])
def test_both_engines_give_the_inputs_of_the_loop_in_process(controller_for, name):
    twin = plants.make(name)
    references = twin.recipe.reference(120)
    runs = []
    for engine, endpoint in (
        (transport.choose_engine("auto"), None),
        ("pyzmq", "tcp://127.0.0.1:*"),
    ):
        with PlantProcess(name, *PATIENT, endpoint=endpoint) as plant:
            loop = Loop(controller_for(name), plant.endpoint, references, engine=engine, timeout=60)
            runs.append(loop.run())
        assert loop.engine == engine
    expected = rtmatch.closed_loop(controller_for(name), twin, references)
    np.testing.assert_array_equal(runs[0].u, runs[1].u)
    for signal in ("time", "reference", "y", "u", "p"):
        np.testing.assert_allclose(
            getattr(runs[0], signal), getattr(expected, signal), rtol=1e-4, atol=1e-6
        )
    assert (runs[0].round_trip_us > runs[0].step_us).all()


@needs_njit
def test_the_loop_runs_while_another_thread_keeps_the_gil(controller_for, until):
    sleep_with_gil = ctypes.PyDLL(None).usleep
    with PlantProcess("pendulum", *PATIENT) as plant:
        loop = Loop(controller_for(), plant.endpoint, 0.5, engine="njit", timeout=60)

        def advances():
            before = loop._engine.link.now
            sleep_with_gil(300_000)
            return loop._engine.link.now - before > 200

        with loop:
            assert until(advances)


def test_a_long_run_keeps_the_newest_rows_and_logs_them_all(controller_for, tmp_path):
    log, steps = tmp_path / "run.csv", 40_000  # more than the ring and a bank of the preview hold
    with PlantProcess("pendulum", *PATIENT) as plant:
        loop = Loop(
            controller_for(), plant.endpoint, "sine:1,0.37", steps, log, keep=500, timeout=60
        )
        tail = loop.run()
    whole = rtmatch.read_run(log)
    np.testing.assert_allclose(whole.time, 0.01 * np.arange(steps))
    np.testing.assert_allclose(whole.reference[:, 0], np.sin(0.74 * np.pi * whole.time), atol=1e-9)
    np.testing.assert_array_equal(tail.u, whole.u[-500:])
    assert loop.status()["rmse"] == pytest.approx(whole.rmse)
    assert whole.rmse < 0.01


def test_a_running_loop_takes_setpoints_and_limits(controller_for, engine, until):
    controller = controller_for(u_min=None, u_max=None)
    with PlantProcess("pendulum", *PATIENT) as plant:
        with Loop(controller, plant.endpoint, 0.5, engine=engine, timeout=60) as loop:
            until(lambda: abs(loop.status()["y"][0] - 0.5) < 1e-4)
            assert controller.u_max == 10  # the plant's own
            loop.set_reference(-0.3)
            until(lambda: abs(loop.status()["y"][0] + 0.3) < 1e-4)
            with pytest.raises(RtmatchError, match="not finite"):
                loop.set_reference(np.nan)
            with pytest.raises(LinkError, match="choose limits that overlap"):
                loop.update(u_min=11, move_weight=5.0)
            assert (controller.u_min, controller.move_weight) == (-10, 1e-4)
            loop.update(u_min=-1)
            until(lambda: loop.status()["u"][0] == -1)
        assert plant.stop()["clipped"] == 0
    assert (controller.u_min, controller.u_max) == (-1, np.inf)
    with pytest.raises(RtmatchError, match="not running"):
        loop.update(u_min=-2)
    with pytest.raises(RtmatchError, match="run already"):
        loop.run()


def test_a_controller_serves_one_loop_at_a_time(controller_for, endpoint):
    controller = controller_for()
    with Loop(controller, endpoint, 0.5, timeout=60), pytest.raises(RtmatchError, match="in use"):
        Loop(controller, endpoint, 0.5).run()


def test_a_paced_plant_is_followed(controller_for, engine, until):
    with (
        PlantProcess("pendulum", "--paced", "--max-misses", 10**6) as plant,
        Loop(controller_for(), plant.endpoint, 0.5, engine=engine, timeout=60) as loop,
    ):
        until(lambda: np.sum(abs(loop.recent(50).y - 0.5) < 0.01) > 25)


@needs_linux
def test_linux_gets_the_compiled_engine():
    assert transport.choose_engine("auto") == "njit"


def test_without_libzmq_symbols_the_loop_falls_back(controller_for, endpoint, monkeypatch):
    monkeypatch.setattr(transport, "find_libzmq", lambda: None)
    assert Loop(controller_for(), endpoint, 0.0).engine == "pyzmq"
    with pytest.raises(RtmatchError, match="use the engine pyzmq"):
        Loop(controller_for(), endpoint, 0.0, engine="njit")


def test_nothing_compiles_once_the_loop_is_made(controller_for, until):
    from numba.core import event

    with PlantProcess("pendulum", *PATIENT) as plant:
        loop = Loop(controller_for(), plant.endpoint, 0.5, timeout=60)
        with event.install_recorder("numba:compiler_lock") as compiles, loop:
            until(lambda: loop.status()["samples"])
            loop.set_reference("sine:1,1")
            loop.update(du_max=1.0, y_max=0.8)
    assert not compiles.buffer


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="pinning needs Linux")
def test_pinning_holds_for_the_loop_alone(controller_for, until):
    allowed = os.sched_getaffinity(0)
    with PlantProcess("pendulum", "--paced") as plant:
        with Loop(controller_for(), plant.endpoint, 0.5, cpu=max(allowed), timeout=60) as loop:
            until(lambda: loop.status()["samples"])
            [thread] = [t for t in threading.enumerate() if t.name == "rtmatch-loop"]
            assert os.sched_getaffinity(thread.native_id) == {max(allowed)}
            assert os.sched_getaffinity(0) == allowed
        with pytest.raises(RtmatchError, match=r"cannot pin to CPU 4000 .* choose from"):
            Loop(controller_for(), plant.endpoint, 0.5, cpu=4000).run()


@pytest.mark.skipif(not hasattr(os, "sched_setscheduler"), reason="priorities need Linux")
def test_a_forbidden_priority_is_explained(controller_for, endpoint, monkeypatch):
    def forbid(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "sched_setscheduler", forbid)
    with pytest.raises(RtmatchError, match=r"priority 50 is not allowed here .* CAP_SYS_NICE"):
        Loop(controller_for(), endpoint, 0.5, priority=50).run()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference": [[1, 2]]}, "reference has shape"),
        ({"reference": []}, "reference is empty"),
        ({"reference": np.inf}, "not finite"),
        ({"steps": 0}, "steps is 0"),
        ({"timeout": float("nan")}, "timeout is nan"),
        ({"engine": "c"}, "choose from auto, njit, pyzmq"),
        ({"endpoint": "localhost:5790"}, "is not an endpoint"),
        ({"controller": "model.npz"}, "pass an rtmatch.Controller"),
    ],
)
def test_bad_set_up_is_refused_at_once(controller_for, endpoint, settings, message):
    good = {"controller": controller_for(), "endpoint": endpoint, "reference": 0.0}
    with pytest.raises(RtmatchError, match=message):
        Loop(**good | settings)
