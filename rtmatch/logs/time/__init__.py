"""Time columns: stamps, units, sample times and gaps."""
