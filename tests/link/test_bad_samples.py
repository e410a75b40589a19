"""Dead and stuck sensors, and samples with wrong sequence numbers."""

import numpy as np
import pytest

from rtmatch import RtmatchError
from rtmatch.kernels.link import sequence
from tests.link.harness import Harness


def answered(harness, readings, p=lambda t: ()):
    """Return how many of these readings get an input before the loop gives up."""
    for t, y in enumerate(readings):
        if not (answers := harness.deliver(harness.sample(t, [y], harness.applied, p(t)))):
            return t
        harness.applied = answers[t]
    return len(readings)


def test_the_fiftieth_missing_reading_ends_control(controller_for):
    harness = Harness(controller_for(), 0.0)
    assert answered(harness, [0.0] * 10 + [np.nan] * 100) == 10 + 49
    assert "y1 has given no usable reading for 50" in str(harness.loop._session._blindness())


def test_a_dead_scheduling_signal_ends_it_too(controller_for):
    harness = Harness(controller_for("lpv"), 0.0, max_missing=5)
    assert answered(harness, [0.0] * 20, lambda t: [0.1 if t < 3 else np.nan]) == 3 + 4
    assert "sensor of p1" in str(harness.loop._session._blindness())


def test_a_sensor_that_reports_once_in_twenty_samples_goes_on_working(controller_for):
    assert answered(Harness(controller_for(), 0.0), ([0.0] + [np.nan] * 19) * 10) == 200


def test_in_manual_a_dead_sensor_ends_nothing(controller_for):
    harness = Harness(controller_for(), mode="manual")
    assert answered(harness, [0.0] + [np.nan] * 100) == 101
    with pytest.raises(RtmatchError, match="sensor of y1 gives no usable reading"):
        harness.loop.set_mode("automatic")


def test_a_sensor_that_is_wild_from_the_start_ends_control(controller_for):
    harness = Harness(controller_for())
    assert answered(harness, [-127.0] * 100) == 49
    assert "y1 has been stuck at -127 for 50" in str(harness.loop._session._blindness())


def test_a_plant_that_stands_still_is_no_stuck_sensor(controller_for):
    assert answered(Harness(controller_for(u_min=0, u_max=0)), [0.0] * 100) == 100


@pytest.mark.parametrize("position", [0, 1, 39])
@pytest.mark.parametrize(("ahead", "misses"), [(3, 0), (500, 0), (10**9, 0), (10**9, 10**9)])
def test_one_sample_far_ahead_does_not_end_control(controller_for, position, ahead, misses):
    harness, answers = Harness(controller_for(), 0.0, steps=5000), []
    for t in range(60):
        if t == position:
            harness.deliver(harness.sample(t + ahead, [0.0], [0.0], misses=misses))
        answers += harness.deliver(harness.sample(t, [0.0], [0.0]))
    # Only the very first sample has to be taken on trust, and one more shows that it was wrong.
    assert answers == list(range(0 if position else 1, 60))
    assert harness.engine.link.now == 59


def test_a_plant_that_renumbers_its_samples_costs_one_and_no_time(controller_for):
    harness, numbers = Harness(controller_for(), 0.0, steps=5000), [0, 1, *range(10**6, 10**6 + 9)]
    answers = [t for t in numbers if harness.deliver(harness.sample(t, [0.0], [0.0]))]
    assert answers == numbers[:2] + numbers[3:]
    assert harness.engine.link.now == len(answers) - 1


def test_no_replay_takes_the_numbering_back():
    numbering = sequence.Numbering()
    for t in range(30):
        assert sequence.place(numbering, t, 0, False) == sequence.FRESH
        numbering.newest = t
    verdicts = {sequence.place(numbering, t, 0, False) for t in [*range(29)] * 3}
    assert verdicts == {sequence.STALE}
