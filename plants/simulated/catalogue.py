"""The simulated plants by name."""

from collections.abc import Callable
from inspect import signature
from typing import Any

from numpy.typing import ArrayLike

from plants.simulated.base import SimulatedPlant
from plants.simulated.bilinear import Bilinear
from plants.simulated.disk import Disk
from plants.simulated.four_tanks import FourTanks
from plants.simulated.lpv import Lpv
from plants.simulated.pendulum import PaperPendulum, Pendulum
from rtmatch.errors import RtmatchError

_PLANTS: dict[str, Callable[..., SimulatedPlant]] = {
    "paper-pendulum": PaperPendulum,
    "pendulum": Pendulum,
    "four-tanks": FourTanks,
    "lpv": Lpv,
    "bilinear": Bilinear,
    "disk": Disk,
}
NAMES = tuple(_PLANTS)


def make(
    name: str, *, noise: ArrayLike = 0.0, load: ArrayLike = 0.0, seed: int = 0, **parameters: Any
) -> SimulatedPlant:
    """Return a fresh plant. `parameters` are those of its class."""
    if name not in _PLANTS:
        raise RtmatchError(f"there is no plant {name!r}; choose from {', '.join(NAMES)}")
    known = signature(_PLANTS[name]).parameters
    if unknown := [key for key in parameters if key not in known]:
        raise RtmatchError(
            f"the plant {name} has no parameter {unknown[0]!r}; it takes {', '.join(known)}"
        )
    return _PLANTS[name](noise=noise, load=load, seed=seed, **parameters)
