"""The controller, the Plant protocol and in-process simulation."""
