"""How far to trust a model, for prediction and for control, and what to do next."""
