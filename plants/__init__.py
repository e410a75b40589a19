"""Simulated plants, and adapters for plants from other packages."""

from plants.catalogue import NAMES, make
from plants.simulated import record

__all__ = ["NAMES", "make", "record"]
