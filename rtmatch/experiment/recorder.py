"""Excite a plant over its socket, and write down what it really did."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtmatch.errors import LinkError
from rtmatch.experiment.feedback import Feedback
from rtmatch.experiment.guards import Envelope, InputLimits
from rtmatch.link.client import Client, Stopped
from rtmatch.link.wire import Sample
from rtmatch.runs.writer import RecordingWriter
from rtmatch.signals import Array


@dataclass
class Tally:
    """How an experiment went. `problem` is what ended it early, unless it was told to stop."""

    samples: int = 0
    gaps: int = 0  # places where samples were lost, or the plant restarted
    missed_inputs: int = 0
    failed_readings: int = 0
    problem: str | None = None


class Recorder:
    """Runs one experiment. Each row is on disk as soon as the plant has confirmed its input."""

    def __init__(
        self,
        client: Client,
        writer: RecordingWriter,
        limits: InputLimits,
        envelope: Envelope,
        feedback: Feedback | None = None,
    ) -> None:
        self._client, self._writer = client, writer
        self._limits, self._envelope, self._feedback = limits, envelope, feedback
        self._plant = client.describe()
        self._tally = Tally()
        self._open_row: tuple[Sample, Array] | None = None  # a sample, and the answer to it
        self._clock = 0  # the open row's time, in samples
        self._restarts = client.restarts

    def run(self, inputs: Array, progress: Callable[[float], object] = lambda _: None) -> Tally:
        """Apply `inputs`, a row a sample; under feedback, they are the dither.

        However it ends, the plant gets its safe input.
        """
        tally = self._tally
        try:
            try:
                self._client.claim()
                self._excite(inputs, progress)
            except Stopped:
                pass
            except LinkError as error:
                tally.problem = str(error)
            finally:
                self._client.release()
            if self._open_row and 0 < tally.samples < len(inputs):
                self._write(*self._open_row)  # its input is unconfirmed, but moves no logged output
        except OSError as error:
            tally.problem = f"cannot write {self._writer.path} ({error.strerror}); make room for it"
        return tally

    def _excite(self, inputs: Array, progress: Callable[[float], object]) -> None:
        for number in range(len(inputs) + 1):  # one sample more confirms the last input
            sample = self._client.receive()
            self._tally.problem = self._envelope.breach(sample.y)
            ending = self._tally.problem is not None or number == len(inputs)
            # The plant is answered first, since a disk may be slow.
            if ending:
                u = self._plant.safe_input
                self._client.release()
            else:
                u = self._limits.nearest(self._wanted(inputs, number, sample), sample.applied)
                self._client.send(u)
            self._close_row(sample)
            self._open_row = sample, u
            if ending:
                return
            progress(number / len(inputs))

    def _wanted(self, inputs: Array, number: int, sample: Sample) -> Array:
        if self._feedback is None:
            return inputs[number]
        elapsed = sample.sequence - self._open_row[0].sequence if self._open_row else 1
        if self._client.restarts != self._restarts or elapsed < 1:
            elapsed = 2
        return self._feedback.input(number, sample, inputs[number], elapsed)

    def _close_row(self, following: Sample) -> None:
        """Log the open row with the input that the plant says it had, or NaN if that is lost."""
        restarted, self._restarts = self._client.restarts != self._restarts, self._client.restarts
        if self._open_row is None:
            return
        sample, _ = self._open_row
        elapsed = 2 if restarted else following.sequence - sample.sequence
        known = not restarted and following.age >= elapsed
        self._write(sample, following.applied if known else np.full(len(sample.applied), np.nan))
        self._clock += elapsed
        self._tally.gaps += elapsed > 1
        self._tally.missed_inputs += not restarted and following.misses >= elapsed

    def _write(self, sample: Sample, u: Array) -> None:
        time = self._clock * self._plant.sample_time
        self._writer.append([[time, *u, *sample.y, *sample.p]])
        self._tally.samples += 1
        self._tally.failed_readings += not np.isfinite([*sample.y, *sample.p]).all()
