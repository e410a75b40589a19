"""Measure how long a controller's step takes."""
