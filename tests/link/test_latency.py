"""The link's benchmarks work. Their timings are not judged here."""

import numpy as np

from bench import soak
from rtmatch.link import latency
from tests.link.marks import needs_linux


def test_a_model_is_timed_without_its_plant(controller_for):
    controller = controller_for("lpv")
    before = controller.port.workspace.table.copy()
    figures = latency.measure(controller, samples=100, seconds=0.05)
    np.testing.assert_array_equal(controller.port.workspace.table, before)
    assert 0 < figures["transport_us"]["p50"] < figures["round_trip_us"]["p50"]
    assert min(figures["echo_ratio"], figures["busy_ratio"]) > 0
    assert figures["paced"]["missed"] <= figures["paced"]["samples"] == 10


@needs_linux
def test_a_short_soak_passes():
    result = soak.soak(steps=1000, faults=5, rate=0, engine="auto", seed=0)
    assert result["steps"] >= 1000
    assert result["inadmissible_inputs"] == 0 < result["inputs_at_a_limit"]
    assert sum(row["count"] for row in result["recovery_samples"].values()) == 5
    assert set(soak.KILLS) < set(result["recovery_samples"])
