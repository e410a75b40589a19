"""The recorder's bookkeeping, on scripted samples with the faults that a link can have."""

import errno

import numpy as np
import pytest

from rtmatch import LinkError
from rtmatch.experiment.guards import Envelope, InputLimits
from rtmatch.experiment.recorder import Recorder
from rtmatch.link.wire import Description, Sample

NAN = float("nan")
PLANT = Description(1, 1, 0, 0.5, 0.5, np.array([-9.0]), np.array([9.0]), np.array([-1.0]))


def sample(sequence, y, applied, misses=0, age=1):
    return Sample(sequence, np.array([y]), np.array([applied]), np.empty(0), misses, age, 0, 0)


class Script:
    """Stands for the client and for the log. A sequence number that falls is a restart."""

    path = "log.csv"

    def __init__(self, *samples, room=99):
        self.samples, self.room = list(samples), room
        self.sent, self.rows = [], []
        self.restarts, self.sequence, self.held = 0, -1, False

    def describe(self):
        return PLANT

    def claim(self):
        self.held = True

    def release(self):
        self.held = False

    def receive(self):
        if not self.samples:
            raise LinkError("silence")
        self.restarts += self.samples[0].sequence <= self.sequence
        self.sequence = self.samples[0].sequence
        return self.samples.pop(0)

    def send(self, u):
        self.sent.append(float(u[0]))

    def append(self, rows):
        if len(self.rows) == self.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        self.rows += rows

    def run(self, inputs, du_max=np.inf, **envelope):
        guards = InputLimits(PLANT, du_max=du_max), Envelope(["y1"], **envelope)
        tally = Recorder(self, self, *guards).run(np.array(inputs, dtype=float)[:, None])
        assert not self.held
        return tally


def test_the_log_holds_the_applied_input_and_shows_what_is_unknown():
    script = Script(
        sample(10, 0.0, 0),
        sample(11, 0.1, 1),
        sample(12, 0.2, 1, misses=1, age=2),  # the input 2 came late
        sample(15, 0.5, 3, misses=2, age=3),  # two samples were lost, under the input 3
        sample(25, 0.6, -1, misses=9, age=4),  # the watchdog has replaced the input 4
        sample(0, 0.7, 0),
        sample(1, 0.8, 6),
    )
    tally = script.run([1, 2, 3, 4, 5, 6])
    expected = [
        [0, 1, 0],
        [0.5, 1, 0.1],
        [1, 3, 0.2],
        [2.5, NAN, 0.5],
        [7.5, NAN, 0.6],
        [8.5, 6, 0.7],
    ]
    np.testing.assert_array_equal(script.rows, expected)
    assert (tally.samples, tally.gaps, tally.missed_inputs, tally.problem) == (6, 3, 1, None)


def test_the_rate_is_counted_from_the_applied_input():
    script = Script(sample(0, 0, 2), sample(1, 0, 2, misses=1, age=2), sample(2, 0, 1.5))
    script.run([9, -9], du_max=0.5)
    assert script.sent == [2.5, 1.5]


@pytest.mark.parametrize("y", [1.01, -1.01, np.inf])
def test_no_input_follows_a_breach(y):
    script = Script(sample(0, 0, 0), sample(1, y, 1), sample(2, 0, 2))
    assert "outside its envelope" in script.run([1, 2, 3], y_min=-1, y_max=1).problem
    assert script.sent == [1]
    assert script.rows == [[0, 1, 0], [0.5, -1, y]]


@pytest.mark.parametrize(("envelope", "sent"), [({"y_max": 5}, 5), ({}, 7)])
def test_only_a_watched_output_may_not_go_blind(envelope, sent):
    readings = [NAN, NAN, 0, NAN, NAN, NAN, 0, 0]
    script = Script(*(sample(t, y, 1) for t, y in enumerate(readings)))
    tally = script.run([1] * 7, **envelope)
    assert (len(script.sent), tally.failed_readings) == (sent, 5)
    assert ("no reading" in (tally.problem or "")) == bool(envelope)


def test_a_silent_plant_loses_no_row():
    script = Script(sample(0, 0.0, 0), sample(1, 0.1, 1))
    assert script.run([1, 2, 3]).problem == "silence"
    assert script.rows == [[0, 1, 0], [0.5, 2, 0.1]]


def test_a_full_disk_ends_the_experiment():
    script = Script(*(sample(t, 0, 1) for t in range(9)), room=2)
    tally = script.run([1] * 8)
    assert (tally.samples, len(script.sent)) == (2, 4)
    assert "No space left" in tally.problem
