"""A Gymnasium environment as a plant."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plants.adapters.common import fixed_sample_time, require
from rtmatch.errors import RtmatchError
from rtmatch.signals import Array, as_count, as_floats


class GymnasiumPlant:
    """One endless episode of an environment with continuous actions, given as itself or by id.

    `outputs` turns an observation into y (default: all of it). `angles` lists the positions in y,
    from 0, of angles to unwrap. `seed` and `options` go to the environment's `reset`.
    """

    def __init__(
        self,
        environment: Any,
        *,
        outputs: Callable[[Any], ArrayLike] | None = None,
        angles: Sequence[int] = (),
        sample_time: float | None = None,
        seed: int | None = 0,
        options: dict[str, Any] | None = None,
    ) -> None:
        gymnasium = require("gymnasium", "gymnasium")
        if isinstance(environment, str):
            try:
                environment = gymnasium.make(environment)
            except gymnasium.error.Error as error:
                raise RtmatchError(f"Gymnasium cannot make {environment!r}: {error}") from None
        self.environment = environment
        self._actions = environment.action_space
        if not isinstance(self._actions, gymnasium.spaces.Box) or self._actions.dtype.kind != "f":
            raise RtmatchError(
                f"the environment's actions are {self._actions}; pass one with continuous actions"
            )
        self.u_min = self._actions.low.astype(float).ravel()
        self.u_max = self._actions.high.astype(float).ravel()
        self.n_inputs = self.u_min.size
        try:
            own_time = environment.get_wrapper_attr("dt")  # a wrapper may repeat each action
        except AttributeError:
            own_time = None
        self.sample_time = fixed_sample_time(sample_time, own_time, "the environment")

        self._outputs = outputs or (
            lambda seen: gymnasium.spaces.flatten(environment.observation_space, seen)
        )
        self._y = self._read(environment.reset(seed=seed, options=options)[0])
        self.n_outputs = self._y.size
        self._angles = [as_count(at, "an entry of angles", 0, self.n_outputs - 1) for at in angles]
        self._ended = False

    def measure(self) -> Array:
        return self._y.copy()

    def apply(self, u: ArrayLike) -> None:
        # A reset would be a jump of the state that the controller cannot know of. An episode's
        # time limit, in contrast, leaves the state as it is, and is ignored.
        if self._ended:
            raise RtmatchError(
                "the environment ended its episode; keep it inside its bounds, or turn them off"
            )
        action = np.asarray(u, dtype=self._actions.dtype).reshape(self._actions.shape)
        observation, _, self._ended, _, _ = self.environment.step(action)
        y = self._read(observation)
        y[self._angles] = np.unwrap([self._y[self._angles], y[self._angles]], axis=0)[1]
        self._y = y

    def close(self) -> None:
        self.environment.close()

    def _read(self, observation: Any) -> Array:
        return as_floats(self._outputs(observation), "the environment's outputs").ravel()
