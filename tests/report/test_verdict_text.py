"""What `rtmatch fit` prints."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import rtmatch
from rtmatch.report.verdict_text import describe

pytestmark = pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")

RELEASED = Path(__file__).parents[1] / "released" / "samples"
U, NOISE = np.random.default_rng(0).normal(size=(2, 600))
RESPONSE = {
    "input": "volts",
    "output": "y1",
    "kind": "stable",
    "gain": 2.5,
    "gain_range": [2.4, 2.6],
    "dead_time": 3,
    "settling_time": 18,
    "step": {"samples": [0, 1], "response": [0, 1], "low": [0, 1], "high": [0, 1]},
}


@pytest.fixture(scope="module")
def model():
    y = lfilter([0, 0.5], [1, -0.8], U) + 0.01 * NOISE
    return rtmatch.fit(U, y, [], 1, sample_time=0.01, input_names=["volts"])


def text_with(model, **changes):
    return describe(model, model.findings["verdict"] | changes)


def test_the_details_hold_every_part_and_survive_the_file(model, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded = rtmatch.load(tmp_path / "model.npz")
    text = describe(loaded, loaded.findings["verdict"], details=True)
    assert text == describe(model, model.findings["verdict"], details=True)
    assert text.startswith("Verdict: good")
    for part in (str(model), "Held-out error", "rank", "0 to 50 Hz"):
        assert part in text
    assert f"volts from {U.min():.4g} to {U.max():.4g}" in text


@pytest.mark.parametrize(
    ("changes", "sample_time", "cells"),
    [
        ({}, 0.01, ["2.5 (2.4 to 2.6)", "0.03 s", "0.18 s"]),
        ({"gain_range": None, "dead_time": 1}, None, ["2.5", "1 sample", "18 samples"]),
        ({"settling_time": 240}, 300, ["2.5 (2.4 to 2.6)", "15 min", "20 h"]),
        (
            {"kind": "integrating", "settling_time": None},
            0.5,
            ["5 a second (4.8 to 5.2)", "1.5 s", "never: it integrates"],
        ),
        ({"kind": "unstable", "gain": None, "gain_range": None}, 1, ["unstable", "3 s", "never"]),
        ({"gain": 0, "step": {"response": [0, 0]}}, 1, ["no effect"]),
    ],
)
def test_a_response_is_given_in_the_users_units(model, changes, sample_time, cells):
    text = text_with(replace(model, sample_time=sample_time), responses=[RESPONSE | changes])
    row = text.split("\n\n")[1].splitlines()[2]
    assert re.split(r" {3,}", row.strip()) == ["volts", "y1", *cells]


def test_an_unfit_model_gets_no_praise(model):
    text = text_with(model, control="unfit", reasons=["The input follows from the output."])
    assert text.startswith("Verdict: unfit for control\n  The input follows from the output.\n\n")


def test_a_model_of_version_1_gets_its_text_and_long_equations_on_request():
    old = rtmatch.load(RELEASED / "four_tanks_noisy.npz")
    verdict = old.findings["verdict"]
    short, whole = describe(old, verdict), describe(old, verdict, details=True)
    assert short.startswith(f"Verdict: {verdict['grade']}\n") and "u1 acts after" in short
    assert "for a linear model" in short
    assert "--details" in short and "[-1]" not in short.partition("coefficients")[2]
    assert " ".join(str(old).split()) in " ".join(whole.split())


@pytest.mark.parametrize("damage", [{"grade": 3}, {"control": "maybe"}, {"responses": [{}]}])
def test_a_damaged_verdict_is_refused(model, damage):
    with pytest.raises(rtmatch.RtmatchError, match="damaged"):
        text_with(model, **damage)


def test_the_text_needs_no_matplotlib():
    code = "import sys, rtmatch.report.verdict_text; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
