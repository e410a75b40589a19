"""The controller end of the link, compiled."""
