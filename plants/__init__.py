"""Simulated plants, and adapters for plants from other packages."""

from plants.adapters.control import ControlPlant
from plants.adapters.fmu import FmuPlant
from plants.adapters.gymnasium import GymnasiumPlant
from plants.simulated.base import record
from plants.simulated.catalogue import NAMES, make

__all__ = ["NAMES", "ControlPlant", "FmuPlant", "GymnasiumPlant", "make", "record"]
