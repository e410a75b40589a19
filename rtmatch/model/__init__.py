"""A fitted NARX model: its file, simulation, linearisation and output matching."""
