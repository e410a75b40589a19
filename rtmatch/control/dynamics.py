"""Where controllers pickled by release 0.1.0 look for these classes."""

from rtmatch.model.dynamics import Dynamics, Slope

__all__ = ["Dynamics", "Slope"]
