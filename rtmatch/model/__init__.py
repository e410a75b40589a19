"""From a recording to the laws of a plant."""
