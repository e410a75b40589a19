"""Everything njit. Of the rest of rtmatch, it imports only errors and the writing of files."""
