"""A heater with two lags, dead time, and a noisy sensor that reads in sixteenths of a degree."""

import math
from collections import deque
from functools import cache

import numpy as np

import rtmatch


class Heater:
    n_inputs = n_outputs = 1
    sample_time = 1.0

    def __init__(self, reversed_from=math.inf, seed=3):
        self.element = self.block = 20.0
        self.load, self.reading = 0.0, None  # a reading takes the place of the true one
        self.samples, self.reversed_from = 0, reversed_from
        self.on_the_way, self.rng = deque([0.0, 0.0]), np.random.default_rng(seed)

    def measure(self):
        true = round(16 * (self.block + 0.05 * self.rng.standard_normal())) / 16
        return [true if self.reading is None else self.reading]

    def apply(self, u):
        self.on_the_way.append(100 - u[0] if self.samples >= self.reversed_from else u[0])
        self.block += (self.element - self.block) / 6
        self.element += (20 + 0.6 * (self.on_the_way.popleft() + self.load) - self.element) / 30
        self.samples += 1


@cache
def heater_model():
    heater, u, y = Heater(seed=0), np.repeat(np.random.default_rng(1).uniform(0, 90, 40), 20), []
    for power in u:
        y += heater.measure()
        heater.apply([power])
    return rtmatch.fit(u, y, terms=["1"], sample_time=heater.sample_time)
