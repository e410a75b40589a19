"""Simulated plants, and adapters for plants from other packages."""

from plants.adapters.control import ControlPlant
from plants.adapters.fmu import FmuPlant
from plants.adapters.gymnasium import GymnasiumPlant
from plants.simulated.catalogue import NAMES, make
from rtmatch.experiment.in_process import record

__all__ = ["NAMES", "ControlPlant", "FmuPlant", "GymnasiumPlant", "make", "record"]
