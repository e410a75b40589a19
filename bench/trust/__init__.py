"""Record, fit and control simulated plants with the defaults alone, beside a tuned PID."""
