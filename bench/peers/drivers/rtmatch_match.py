"""rtmatch in match mode."""

import rtmatch
from bench.peers.drivers import rtmatch as track
from bench.peers.tasks import Case


class Driver(track.Driver):
    @staticmethod
    def make(case: Case) -> rtmatch.Controller:
        return rtmatch.Controller(track.fit_model(case), case.task.horizon, "match")
