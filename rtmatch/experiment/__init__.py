"""Experiments on a plant: what to apply, and how to record it safely."""
