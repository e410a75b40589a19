"""Simulated plants, and adapters for plants from other packages."""
