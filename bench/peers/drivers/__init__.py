"""One module a peer, imported only inside that peer's own environment.

A driver is made from a `Case` and the `Past` before its loop. Its `step(seen, reference, p)` is
the call that is timed. `seen` is the plant's state where `takes_state` is true, else y.
"""
