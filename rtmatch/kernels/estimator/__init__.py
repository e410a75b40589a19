"""From readings to the state that the solver plans from, and a watch on the model."""
