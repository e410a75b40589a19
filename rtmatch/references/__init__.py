"""Reference signals and schedules, from text and from files."""
