"""Everything njit. This package imports nothing else of rtmatch."""
