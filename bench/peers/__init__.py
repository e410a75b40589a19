"""rtmatch beside other predictive controllers. Run it with `python -m bench.peers`."""
