"""The simulated plants that rtmatch ships with."""
