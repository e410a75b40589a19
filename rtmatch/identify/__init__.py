"""System identification: from a recording to a model, and a verdict on it."""
