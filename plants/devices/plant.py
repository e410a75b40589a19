"""A device as a plant, through lost connections and refused requests."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

import numpy as np
from numpy.typing import ArrayLike

from plants.devices.driver import Failure, Lost
from plants.devices.ownership import lock_inputs
from plants.devices.points import Point
from plants.devices.rig_file import RigFile
from plants.simulated.base import finite
from rtmatch.errors import RtmatchError

_RETRY_SECONDS = 0.2
_LAST_TRY_SECONDS = 3.0
_LAST_BEAT = 32767  # fits a signed register too


class DevicePlant:
    """Only `apply` writes, and `close` after an `apply` that did not get through.

    Making one reads every address, and refuses a rig file that does not fit its device. While the
    device is lost, readings are NaN and a thread reconnects, so that samples keep their time.
    `notify` gets a line when a fault begins, and when it ends.
    """

    def __init__(self, rig: RigFile, notify: Callable[[str], object] = lambda _: None) -> None:
        self.rig, self._driver, self._notify = rig, rig.driver, notify
        self.n_inputs, self.n_outputs = len(rig.inputs), len(rig.outputs)
        self.sample_time = rig.sample_time
        self.u_min, self.u_max, self.safe_input = np.array(
            [(actuator.low, actuator.high, actuator.safe) for actuator in rig.inputs]
        ).T
        backs = [actuator.read_back for actuator in rig.inputs if actuator.read_back]
        self._sensed = [*rig.outputs, *rig.scheduling, *backs]
        self.readings: dict[Point, float | Failure] = {}  # raw, from the latest sample
        self.undelivered: list[float] | None = None  # the latest input, if it did not get through
        self._delivered = [math.nan] * self.n_inputs
        self._faults: dict[object, tuple[float, str]] = {}  # each one's start, and its message
        self._beat = 0
        self._ownership: ExitStack | None = None
        self._rival = ""
        self._reconnecting: threading.Thread | None = None
        self._closing = threading.Event()
        self._is_back = False
        self._obstacle = ""  # why reconnecting fails
        try:
            self._connect()
        except BaseException as error:
            self._driver.close()
            if isinstance(error, Lost):
                raise RtmatchError(
                    f"cannot reach the device at {rig.device} ({error}); {self._driver.advice}"
                ) from None
            raise

    def measure(self) -> list[float]:
        """Read the device once, and return the outputs."""
        self.readings = {}
        if self._is_connected():
            try:
                self._take(self._driver.read(self._sensed))
            except Lost as error:
                self._lose(error)
        return [self._value(point) for point in self.rig.outputs]

    def scheduling(self) -> list[float]:
        return [self._value(point) for point in self.rig.scheduling]

    def read_inputs(self) -> list[float]:
        """Return the inputs that were in force at the latest `measure`, whoever wrote them.

        One that could not be read is taken to be the last that was delivered, or else NaN.
        """
        read = [
            self._value(one.read_back) if one.read_back else math.nan for one in self.rig.inputs
        ]
        return np.where(np.isnan(read), self._delivered, read).tolist()

    def apply(self, u: ArrayLike) -> bool:
        """Write the inputs, within their limits, and return whether the device took them all."""
        values = finite(u, "the input", self.n_inputs).tolist()
        if not self._take_ownership():
            return False
        self.undelivered = values
        # Only `measure` takes a new connection up: this input was chosen without a reading.
        if self._reconnecting is None:
            try:
                self._deliver(values)
            except Lost as error:
                self._lose(error)
                # A device may come back for each read, and drop out again at each write.
                text = f"the device at {self.rig.device} does not answer writes ({error})"
                self._faults.setdefault("writing", (time.monotonic(), text))
        return self.undelivered is None

    def close(self) -> None:
        """Try once more to deliver the last input, which is the safe one, and disconnect."""
        if self._closing.is_set():
            return
        if self.undelivered is not None:
            if self._reconnecting:
                self._reconnecting.join(_LAST_TRY_SECONDS)
            if self._is_connected():
                with suppress(Lost):
                    self._deliver(self.undelivered)
        self._closing.set()
        if self._reconnecting is None or not self._reconnecting.is_alive():
            self._driver.close()
        if self._ownership:
            self._ownership.close()

    def faults(self) -> list[str]:
        """Return what is wrong now, the oldest fault first."""
        return [text for _, text in self._faults.values()]

    def lasting_fault(self, seconds: float) -> str | None:
        """Return a loss or a refusal that has lasted `seconds`, and more than one sample."""
        if self._rival:
            return self._rival
        for key, (start, text) in list(self._faults.items()):
            lasted = time.monotonic() - start
            is_quality = isinstance(key, tuple) and key[0] == "quality"
            if lasted > max(seconds, 2.5 * self.sample_time) and not is_quality:
                obstacle = f": {self._obstacle}" if key == "connection" and self._obstacle else ""
                return f"{text}, and that has lasted {lasted:.0f} s{obstacle}"
        return None

    def _connect(self) -> None:
        rig = self.rig
        self._driver.open()
        self._driver.inspect(self._sensed, rig.written)
        for actuator in rig.inputs:
            actuator.raw_limits()  # the device may have named another type
        probed = [*self._sensed, *([rig.heartbeat] if rig.heartbeat else [])]
        probed += [actuator.point for actuator in rig.inputs if actuator.read_back]
        for point, raw in zip(probed, self._driver.read(probed), strict=True):
            if isinstance(raw, Failure) and raw.is_refusal:
                is_input = any(point is actuator.point for actuator in rig.inputs)
                other = ", or set read_back = false if it can only be written" if is_input else ""
                raise RtmatchError(
                    f"the device at {rig.device} refuses to read {point}: {raw.reason}; "
                    f"correct the rig file{other}"
                )
            self.readings[point] = raw

    def _take_ownership(self) -> bool:
        """Not before the first write, so that any number of others may watch the device."""
        if self._ownership is None:
            try:
                self._ownership = lock_inputs(self.rig)
                self._rival = ""
            except RtmatchError as error:
                if not self._rival:
                    self._notify(str(error))
                self._rival = str(error)
        return self._ownership is not None

    def _value(self, point: Point) -> float:
        raw = self.readings.get(point, math.nan)
        return math.nan if isinstance(raw, Failure) else point.value(raw)

    def _take(self, raws: Sequence[float | Failure]) -> None:
        self.readings = dict(zip(self._sensed, raws, strict=True))
        self._end_fault("connection", f"the device at {self.rig.device} is back")
        for point, raw in self.readings.items():
            if isinstance(raw, Failure) and raw.is_refusal:
                self._begin_fault(
                    ("read", point), f"{self.rig.device} refuses to read {point}", raw
                )
                continue
            self._end_fault(("read", point), f"{point} can be read again")
            if math.isnan(self._value(point)):
                why = raw if isinstance(raw, Failure) else Failure(f"its raw value is {raw:g}")
                self._begin_fault(("quality", point), f"{point} has no good reading", why)
            else:
                self._end_fault(("quality", point), f"{point} has a good reading again")

    def _deliver(self, u: Sequence[float]) -> None:
        values = [
            (one.point, one.raw(value)) for one, value in zip(self.rig.inputs, u, strict=True)
        ]
        taken = self._write(values)
        for number, (point, raw) in enumerate(values):
            if taken[number]:
                self._delivered[number] = point.value(raw)
        if all(taken):
            self.undelivered = None
            # The heartbeat vouches for the inputs, so it stops when one is refused.
            if heartbeat := self.rig.heartbeat:
                self._beat = (self._beat + 1) % int(min(heartbeat.type.high, _LAST_BEAT) + 1)
                self._write([(heartbeat, self._beat)])
        self._faults.pop("writing", None)

    def _write(self, values: Sequence[tuple[Point, float]]) -> list[bool]:
        failures = self._driver.write(values)
        for (point, _), failure in zip(values, failures, strict=True):
            if failure:
                self._begin_fault(
                    ("write", point), f"{self.rig.device} refuses to write {point}", failure
                )
            else:
                self._end_fault(("write", point), f"{point} can be written again")
        return [failure is None for failure in failures]

    def _begin_fault(self, key: object, text: str, failure: Failure) -> None:
        if key not in self._faults:
            self._faults[key] = time.monotonic(), f"{text} ({failure.reason})"
            self._notify(self._faults[key][1])

    def _end_fault(self, key: object, text: str) -> None:
        if self._faults.pop(key, None):
            self._notify(text)

    def _lose(self, error: Lost) -> None:
        self._begin_fault(
            "connection", f"the device at {self.rig.device} is lost", Failure(str(error))
        )
        self._is_back, self._obstacle = False, ""
        self._reconnecting = threading.Thread(target=self._reconnect, name="reconnect", daemon=True)
        self._reconnecting.start()

    def _is_connected(self) -> bool:
        if self._reconnecting and self._is_back:
            self._reconnecting.join()
            self._reconnecting = None
        return self._reconnecting is None

    def _reconnect(self) -> None:
        """Has the driver to itself until the device answers."""
        while not self._closing.is_set():
            try:
                self._driver.reopen()
                self._driver.read(self._sensed)
            except (RtmatchError, OSError) as error:
                self._obstacle = str(error)
                self._closing.wait(_RETRY_SECONDS)
            else:
                if not self._closing.is_set():
                    self._is_back = True
                    return
        self._driver.close()
