"""File formats, each opened as a Table."""
