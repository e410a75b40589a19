"""Signals without a common clock, put on one grid."""
