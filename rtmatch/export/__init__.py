"""Export a controller as C."""
