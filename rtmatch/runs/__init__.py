"""What happened in a closed loop, and the logs that rtmatch writes."""
