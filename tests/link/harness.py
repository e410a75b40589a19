"""A Loop's compiled part on frames that a test hands it, with no socket and no clock."""

from collections import deque

import numpy as np
import pytest
import zmq

from rtmatch import Loop
from rtmatch.kernels.link import frames, state
from rtmatch.link import wire
from rtmatch.link.transport import Transport

PLANT, CONTROLLER = 11, 22


class Harness:
    """Stands in for the socket."""

    def __init__(self, controller, reference=0.5, **options):
        model = controller.model
        self.loop = Loop(controller, "tcp://127.0.0.1:*", reference, **options)
        self.engine = self.loop._engine
        self.codec = wire.Codec(model.nu, model.ny, model.n_p)
        self.engine.connect(Transport(self, "pyzmq", pytest.fail), 0, CONTROLLER)
        limits = controller.u_min, controller.u_max, controller.u_min
        self.plant = wire.Description(model.nu, model.ny, model.n_p, 1.0, 0.0, *limits)
        self.loop._operator.begin()
        self.loop._operator.meet(self.plant)
        self.applied = [0.0] * model.nu
        self.engine.meet(PLANT, self.plant)
        self.engine.link.quiet_ns = 2**62
        self.waiting, self.sent = deque(), []

    def sample(self, sequence, y, applied, p=(), misses=0, age=1):
        body = self.codec.encode_sample(y, applied, p, misses, age, 0.0, 0.0)
        return wire.encode_header(frames.SAMPLE, PLANT, CONTROLLER, sequence) + body

    def deliver(self, *arrivals):
        """Return the answers to frames that arrive together, by sequence number."""
        self.waiting.extend(arrivals)
        self.sent.clear()
        self.engine.call(False)
        while (reason := self.engine.pump()) not in (state.CALLED, state.BLIND):
            if reason == state.NEEDS_PREVIEW:
                self.loop._preview.top_up()
        return {wire.decode_header(f).sequence: self.codec.decode_input(f) for f in self.sent}

    def get(self, option):
        return option == zmq.EVENTS and bool(self.waiting)

    def recv(self, _):
        if not self.waiting:
            self.engine.call()
            raise zmq.Again
        return self.waiting.popleft()

    def send(self, frame, _):
        self.sent.append(frame)

    def control(self, plant, count):
        """Answer this many samples of a plant, unless the loop gives up. Return the inputs."""
        inputs = []
        for t in range(self.engine.link.newest + 1, self.engine.link.newest + 1 + count):
            p = plant.scheduling() if hasattr(plant, "scheduling") else ()
            if not (answers := self.deliver(self.sample(t, plant.measure(), self.applied, p))):
                break
            self.applied = answers[t]
            plant.apply(np.array(self.applied))
            inputs.append(self.applied)
            self.loop._operator.follow_up()
        self.loop._collect()
        return np.array(inputs)
