"""The parts of a running Loop."""
