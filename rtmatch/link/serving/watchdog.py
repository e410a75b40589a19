"""Decides what a plant is given: the controller's input, the last one, or the safe one."""

from collections.abc import Sequence


class Watchdog:
    """Holds the last input for `max_misses` samples without a new one, then turns to the safe."""

    def __init__(
        self,
        limits: tuple[Sequence[float], Sequence[float]],
        initial: Sequence[float],
        safe: Sequence[float],
        max_misses: int,
    ) -> None:
        self._low, self._high = map(tuple, limits)
        self._safe = tuple(safe)
        self._max_misses = max_misses
        self.applied = tuple(initial)
        self.armed = False  # an input has come, and the watchdog has not tripped since
        self.misses = 0  # samples in a row without an input
        self.age = 1  # samples for which `applied` has been in force
        self.clipped = 0

    def accept(self, u: tuple[float, ...]) -> None:
        """Take a finite input that came in time. The plant's own limits have the last word."""
        self.applied = tuple(map(min, map(max, u, self._low), self._high))
        self.clipped += self.applied != u
        self.armed = True
        self.misses = 0
        self.age = 1

    def adopt(self, u: tuple[float, ...]) -> None:
        """Note the input that something other than a controller on this link has given."""
        if u != self.applied:
            self.applied, self.age = u, 1

    def hold(self, samples: int) -> None:
        """Note samples that got no input."""
        self.misses += samples
        self.age += samples

    def miss(self) -> bool:
        """Note a sample whose input did not come, and return whether that tripped the watchdog."""
        if self.armed and self.misses >= self._max_misses:
            self.trip()
            return True
        self.hold(1)
        return False

    def trip(self) -> None:
        """Turn to the safe input for this sample."""
        self.hold(1)
        if self.applied != self._safe:
            self.applied = self._safe
            self.age = 1
        self.armed = False
