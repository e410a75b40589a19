"""Text to checked expression to register program."""
