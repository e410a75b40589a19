import base64
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.signal import lfilter

import rtmatch
from rtmatch.report import write_fit_report, write_run_report
from rtmatch.report.plots import extremes
from rtmatch.runs.run import Change, Run
from rtmatch.runs.status import BY_CODE
from rtmatch.terms.basis import Names

pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, text):
        if text.strip():
            self.texts.append(text)

    def after(self, text, count):
        start = self.texts.index(text) + 1
        return self.texts[start : start + count]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "page.html"


def run_of(samples):
    ones = np.ones((samples, 1))
    return Run(
        time=0.1 * np.arange(samples),
        reference=ones,
        y=1.5 * ones,
        u=np.minimum(np.cumsum(ones, axis=0), 91),
        p=np.empty((samples, 0)),
        status=np.arange(samples) % len(BY_CODE),
        step_us=1.0 + np.arange(samples),
        round_trip_us=np.full(samples, np.nan),
        u_min=np.array([-np.inf]),
        u_max=np.array([91.0]),
        sample_time=0.1,
        names=Names(("volts",), ("angle",)),
    )


def test_a_run_page_holds_its_figures_and_needs_no_other_file(path):
    write_run_report(path, run_of(100))
    page = Page(path)
    assert page.after("angle", 3) == ["0.5"] * 3
    assert page.after("volts", 5) == ["-inf to 91", "1", "91", "1", "10"]
    assert page.after("step", 1) == ["50.5"]
    assert all(str(status) in page.texts for status in rtmatch.Status)
    assert len(page.links) == 4
    for link in page.links:
        kind, content = link.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")


def test_a_run_page_follows_the_operators_changes(path):
    changes = (Change(2.0, "mode", "manual"), Change(9.5, "u_max", "100.0"))
    run = run_of(100)
    write_run_report(path, replace(run, changes=changes, advice=run.u + 1))
    page = Page(path)
    assert page.after("To", 6) == ["2", "mode", "manual", "9.5", "u_max", "100.0"]
    assert page.after("volts", 5) == ["-inf to 91 at first", "1", "91", "1", "5"]
    assert "advisory" in page.after("Inputs and their limits", 1)[0]


def test_names_stay_text(path):
    odd = '"><script>alert(1)</script>$\\frac{{ 7*7 }}$'
    write_run_report(path, replace(run_of(5), names=Names((odd,), ("温度",))), title=odd)
    page = Page(path)
    assert "script" not in page.tags
    assert {odd, "温度"} <= set(page.texts)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e308])
@pytest.mark.parametrize("samples", [1, 5000])
def test_a_run_without_usable_measurements_still_gets_a_page(path, samples, value):
    run = run_of(samples)
    write_run_report(path, replace(run, y=np.full_like(run.y, value), step_us=0 * run.step_us))
    assert Page(path).after("Samples", 1) == [f"{samples:,}"]


def test_an_empty_run_is_refused(path):
    with pytest.raises(rtmatch.RtmatchError, match="no samples"):
        write_run_report(path, run_of(0))


def test_thinning_keeps_a_spike_and_a_hole():
    values = np.sin(np.arange(100_000) / 500)
    values[[12_345, 54_321]] = 9, np.nan
    rows = extremes(values)
    assert {12_345, 54_321} <= set(rows) and len(rows) < 3000


@pytest.mark.parametrize(("pole", "note"), [(0.5, "A free run"), (1.5, "The free run diverges")])
def test_a_fit_page_compares_stable_and_unstable_plants(path, pole, note):
    dither, y = np.random.default_rng(0).normal(size=400), np.zeros(400)
    y[1:] = dither[:-1]
    log = rtmatch.read_log({"u": dither - pole * y, "y": y}, "u", "y")
    write_fit_report(path, rtmatch.fit(log.u, log.y, [], 1), log)
    page = Page(path)
    assert page.after("Measured against predicted", 1)[0].startswith(note)
    assert float(page.after("Measured standard deviation", 2)[1]) < 1e-3
    assert "Singular values" in page.texts and len(page.links) >= 5


def test_a_fit_page_shows_the_margins_of_the_default_controller(path):
    u = np.random.default_rng(0).normal(size=100)
    model = rtmatch.fit(u, lfilter([0, 0.1], [1, -0.9], u), [], 1, sample_time=0.5)
    write_fit_report(path, model)
    margins = rtmatch.Controller(model, u_min=u.min(), u_max=u.max()).margins
    peak, _, gains, phase, delay = Page(path).after("Delay margin", 5)
    shown = [float(text) for text in (peak, gains.split()[-1], phase[:-1], delay.split()[0])]
    figures = [margins.sensitivity, margins.gain, margins.phase, 0.5 * margins.delay]
    assert shown == pytest.approx(figures, rel=0.02)


def test_a_fit_page_leads_with_the_verdict_and_the_responses(path):
    u = np.random.default_rng(0).normal(size=100)
    model = rtmatch.fit(u, np.r_[0, 2 * u[:-1]], [], 1, sample_time=0.5)
    step = {"samples": [0, 1], "response": [0, 2], "low": [0, 1.5], "high": [0, 2.5]}
    response = {"input": "u1", "output": "y1", "kind": "stable", "gain": 2.0, "step": step}
    response |= {"gain_range": [1.5, 2.5], "dead_time": 1, "settling_time": 3}
    verdict = {"control": "unfit", "reasons": ["<b>Why.</b>"], "responses": [response]}
    model.findings["verdict"] |= verdict
    write_fit_report(path, model)
    page = Page(path)
    assert page.after("0.5 s", 2) == ["Verdict: unfit for control", "<b>Why.</b>"]
    assert page.after("Settling time", 5) == ["u1", "y1", "2 (1.5 to 2.5)", "0.5 s", "1.5 s"]
    assert "u1 \N{RIGHTWARDS ARROW} y1" in page.texts

    del response["step"]
    with pytest.raises(rtmatch.RtmatchError, match="damaged"):
        write_fit_report(path, model)


@pytest.mark.parametrize("name", ["bilinear", "four_tanks_noisy", "lpv"])
def test_a_model_of_version_1_gets_its_page(path, name):
    model = rtmatch.load(Path(__file__).parents[1] / "released" / "samples" / f"{name}.npz")
    write_fit_report(path, model)
    texts = Page(path).texts
    assert {f"Verdict: {model.findings['verdict']['grade']}", "Settles in"} <= set(texts)
    assert any(str(model) in text for text in texts)
