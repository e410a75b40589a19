"""rtmatch in track mode, with its step compiled for the model."""

import rtmatch
from bench.peers.drivers import rtmatch as default
from bench.peers.tasks import Case


class Driver(default.Driver):
    @staticmethod
    def make(case: Case) -> rtmatch.Controller:
        return default.Driver.make(case).specialise()
