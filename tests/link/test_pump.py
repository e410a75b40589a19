"""The compiled loop on frames that a test hands it, with no socket and no clock."""

import ctypes
import math
import struct
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plants
from rtmatch.kernels import codes
from rtmatch.kernels.link import frames, sequence, state
from rtmatch.link import wire
from rtmatch.link.serving.watchdog import Watchdog
from tests.link.harness import CONTROLLER, PLANT, Harness

STEP = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


def drive(harness, fates):
    """Run a pendulum. A sample is "lost", has its input "late", or is "queued" behind the next."""
    plant, watchdog = plants.make("pendulum"), Watchdog(([-10], [10]), [0.0], [-0.25], 2)
    y, u, queue = [], [], []
    for t, fate in enumerate(fates):
        y.append(plant.measure()[0])
        if fate != "lost":
            queue.append(
                harness.sample(t, y[-1:], watchdog.applied, (), watchdog.misses, watchdog.age)
            )
        if fate in ("ok", "late"):
            answers = harness.deliver(*queue)
            assert list(answers) == [t]
            queue.clear()
        if fate == "ok":
            watchdog.accept(answers[t])
        else:
            watchdog.miss()
        u.append(watchdog.applied[0])
        plant.apply(watchdog.applied)
    return np.array(y), np.array(u)


@pytest.fixture(scope="module")
def shared_controller(controller_for):
    return controller_for()


RUNS = st.tuples(st.sampled_from(["ok", "lost", "late", "queued"]), st.integers(1, 12))


@given(st.lists(RUNS, max_size=12))
def test_the_controller_and_the_log_get_what_the_plant_really_had(shared_controller, runs):
    fates = ["ok", *(fate for fate, count in runs for _ in range(count)), "ok", "ok"]
    harness, port, calls = Harness(shared_controller, "sine:1,1"), shared_controller.port, []

    @STEP
    def spy(_, flags):
        calls.append((flags, port.measurement[0], port.applied[0], port.reference[0, 0]))
        return port.step(flags)

    harness.engine.link.entry = ctypes.cast(spy, ctypes.c_void_p).value
    y, u = drive(harness, fates)

    arrived = [t for t, fate in enumerate(fates) if fate != "lost"]
    times, restarts = [0], [0]
    for before, t in pairwise(arrived):
        bridged = t - before - 1 <= state.MAX_BRIDGE
        times += range(before + 1, t + 1) if bridged else [t]
        restarts += [t] * (not bridged)
    flags, measured, applied, previewed = map(np.array, zip(*calls, strict=True))
    times = np.array(times)
    np.testing.assert_array_equal(measured, np.where(np.isin(times, arrived), y[times], np.nan))
    np.testing.assert_array_equal(applied, np.r_[0.0, u][times])
    np.testing.assert_allclose(previewed, np.sin(0.02 * np.pi * (times + 1)), atol=1e-12)
    assert times[flags & codes.RESTART > 0].tolist() == restarts
    rows = harness.engine.take_rows()
    np.testing.assert_array_equal(rows[:, state.SAMPLE], times[:-1])
    np.testing.assert_array_equal(rows[:, state.SIGNALS + 2], u[times[:-1]])
    counts = harness.engine.counts()
    assert (counts["lost"], counts["missed"]) == (
        fates.count("lost"),
        len(fates) - fates.count("ok"),
    )


@pytest.mark.parametrize("gap", [1, 4, state.MAX_BRIDGE])
def test_on_an_exact_model_prediction_is_as_good_as_the_lost_samples(controller_for, gap):
    inputs = [
        drive(Harness(controller_for(), "sine:1,1"), ["ok"] * 40 + [fate] * gap + ["ok"] * 10)[1]
        for fate in ("lost", "queued")
    ]
    np.testing.assert_allclose(*inputs, atol=1e-6)


def test_after_a_long_gap_the_loop_is_soon_back_on_its_reference(controller_for):
    y, _ = drive(Harness(controller_for()), ["ok"] * 40 + ["lost"] * 30 + ["ok"] * 60)
    assert abs(y[70] - 0.5) > 0.1
    assert abs(y[-10:] - 0.5).max() < 0.01


def test_a_moving_plant_gets_no_bump_when_its_process_restarts(controller_for):
    harness, plant, u = Harness(controller_for(), "sine:1,0.5"), plants.make("pendulum"), [0.0]
    for t in range(230):
        if t == 200:  # at its fastest
            harness.engine.meet(PLANT, harness.plant)
        u += harness.deliver(harness.sample(t % 200, plant.measure(), u[-1:]))[t % 200]
        plant.apply(u[-1])
    moves = abs(np.diff(u))
    assert moves[200:].max() < 3 * moves[100:200].max()


def test_a_repeated_sample_gets_the_same_input_and_is_a_fault_unless_asked_for(controller_for):
    harness = Harness(controller_for())
    sample = harness.sample(0, [0.1], [0.0])
    granted = wire.encode_header(frames.DESCRIPTION, PLANT, CONTROLLER, 3)
    first = harness.deliver(sample)
    assert harness.deliver(granted, sample) == first
    assert harness.engine.counts()["stale"] == 0
    assert harness.deliver(sample) == first
    assert harness.engine.counts()["stale"] == 1


def test_a_reading_marked_missing_is_predicted_and_reported(controller_for):
    harness = Harness(controller_for("lpv"))
    for t, (y, p) in enumerate([(0.0, 0.1), (math.nan, 0.1), (0.2, math.inf), (0.3, 0.1), (0, 0)]):
        assert abs(harness.deliver(harness.sample(t, [y], [0.1], [p]))[t][0]) <= 2
    statuses = harness.engine.take_rows()[:, state.STATUS]
    assert (statuses == codes.BAD_MEASUREMENT).tolist() == [False, True, True, False]


def test_a_jump_past_the_computed_preview_finds_its_own(controller_for):
    harness, far = Harness(controller_for(), "sine:1,0.37"), 10**7
    for t, misses in ((0, 0), (far - 1, far - 1), (far, far), (far + 1, 0)):
        answers = harness.deliver(harness.sample(t, [0.0], [0.0], misses=misses))
        assert (t in answers) == (t != far - 1)  # so long a gap takes a second sample to believe
    reference = harness.engine.take_rows()[-1, state.SIGNALS]
    assert reference == pytest.approx(math.sin(2 * math.pi * 0.37 * 0.01 * far), abs=1e-9)


WORDS = st.one_of(
    st.binary(min_size=8, max_size=8),
    st.floats().map(lambda value: struct.pack("<d", value)),
    st.integers(-2, 2**53 + 2).map(lambda value: struct.pack("<q", value)),
)


@given(
    changes=st.lists(st.tuples(st.integers(0, 11), WORDS), max_size=2),
    length=st.one_of(st.just(96), st.integers(0, 200), st.just(100_000)),
    noise=st.one_of(st.none(), st.none(), st.none(), st.binary(max_size=200)),
)
def test_the_kernel_answers_just_the_frames_that_the_plain_decoder_accepts(
    shared_controller, changes, length, noise
):
    harness = Harness(shared_controller)
    harness.deliver(harness.sample(5, [0.1], [0.0]))
    frame = bytearray(harness.sample(6, [0.1], [0.0]))
    for word, content in changes:
        frame[8 * word : 8 * word + 8] = content
    frame = bytes(frame.ljust(length, b"\0")[:length]) if noise is None else noise

    header = wire.decode_header(frame)
    good = (
        header
        and header[:4] == (frames.VERSION, frames.SAMPLE, PLANT, CONTROLLER)
        and (sample := harness.codec.decode_sample(frame, header.sequence))
        and 5 <= header.sequence <= 6 + min(sample.misses, sequence.LONGEST_GAP)
    )
    answers, counts = harness.deliver(frame), harness.engine.counts()
    assert list(answers) == ([header.sequence] if good else [])
    assert all(abs(u) <= 10 for (u,) in answers.values())
    if not good and not (header and header.kind == frames.DESCRIPTION):
        assert counts["stale"] + counts["malformed"] == 1


def test_the_loop_allocates_nothing(model_file, monkeypatch):
    script = f"""
import rtmatch
from numba.core.runtime import rtsys
from rtmatch.link.serving.child import PlantProcess
controller = rtmatch.Controller(rtmatch.load({str(model_file)!r}), u_min=-2, u_max=2)
with PlantProcess("pendulum") as plant:
    for steps in (1, 1000):
        loop = rtmatch.Loop(controller, plant.endpoint, "sine:1,1", steps, timeout=100)
        before = rtsys.get_allocation_stats().alloc
        loop.run()
        print(rtsys.get_allocation_stats().alloc - before)
"""
    monkeypatch.setenv("NUMBA_NRT_STATS", "1")
    few, many = subprocess.check_output([sys.executable, "-c", script]).split()
    assert few == many
