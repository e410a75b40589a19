"""A live page from which an operator watches and steers a running loop (docs/dashboard.md)."""

from rtmatch.dashboard.dashboard import Dashboard

__all__ = ["Dashboard"]
