"""The page in headless Chromium, against a real loop."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

ODD = '<img src=x onerror="document.title=1">'


class Operator:
    def __init__(self, chromium, until, url):
        self.chromium, self.until = chromium, until
        chromium.get_log("browser")
        chromium.get(url)
        until(lambda: self.text("#state").startswith("running"))

    def find(self, selector):
        return self.chromium.find_element("css selector", selector)

    def text(self, selector):
        script = "return document.querySelector(arguments[0])?.innerText ?? ''"
        return self.chromium.execute_script(script, selector)

    def enter(self, selector, text):
        field = self.find(selector)
        self.until(field.is_enabled)
        self.chromium.execute_script("arguments[0].select()", field)
        field.send_keys(f"{text}\n")

    def traces(self, row):
        script = "return document.querySelector(arguments[0]).data?.map(t => [t.name, t.y]) ?? []"
        return dict(self.chromium.execute_script(script, f"#{row} .chart"))

    def errors(self):
        log = self.chromium.get_log("browser")
        return [each["message"] for each in log if each["source"] != "network"]


def test_an_operator_watches_steers_and_stops_the_loop(chromium, launch, until):
    rig = launch("four-tanks", 10, {"input_names": (ODD, "right pump")})
    loop, page = rig.loop, Operator(chromium, until, rig.url)

    until(lambda: {"measured", "reference", "predicted"} <= set(page.traces("output-0")))
    until(lambda: {"applied", "predicted", "limit"} <= set(page.traces("input-1")))
    assert set(page.traces("output-0")["measured"]) <= set(loop.result().y[:, 0])
    assert page.text("#input-0 h2 span") == ODD and not chromium.find_elements("tag name", "img")
    assert "round trip" in page.text("#latency") and page.text("#statuses")

    page.enter("#output-1 input", "1,5")
    until(lambda: "decimal point" in page.text("#message"))
    page.enter("#output-1 input", 10.5)
    until(lambda: loop.status()["reference"].tolist() == [10, 10.5, 10, 10])

    page.find("#input-1 [value=manual]").click()
    page.enter("#input-1 input", 42)
    until(lambda: loop.status()["u"][1] == 42 and float(page.text("#input-1 output")) == 42)
    assert list(loop.status()["modes"]) == ["automatic", "manual"]
    for mode in ("manual", "automatic"):
        page.find(f"#all-modes [value={mode}]").click()
        until(lambda mode=mode: page.text("#all-modes [aria-pressed=true]").lower() == mode)
        assert loop.status()["mode"] == mode

    weights = loop.settings()["move_weight"]
    page.enter("[name=u_max-0]", 5)
    until(lambda: page.traces("input-0")["limit"][-1] == 5 and "u_max" in page.text("#changes"))
    until(lambda: loop.status()["u"][0] <= 5)
    page.enter("[name=move_weight-1]", 0.25)
    until(lambda: np.array_equal(loop.settings()["move_weight"], [weights[0], 0.25]))
    loop.update(u_max=[7, 9])  # from elsewhere: a cell that was edited follows the loop again
    until(lambda: page.find("[name=u_max-0]").get_property("value") == "7")

    page.find("#stop").click()
    until(lambda: "The plant has its safe input" in page.text("#banner"))
    assert loop.wait(0) and not page.find("#stop").is_enabled()
    assert page.errors() == []
    loaded = chromium.execute_script(
        "return performance.getEntriesByType('resource').map(r => r.name)"
    )
    assert loaded and all(name.startswith(rig.url) for name in loaded)


def test_advice_is_shown_and_taking_over_must_be_confirmed(chromium, launch, until):
    rig = launch("lpv", 0.5, mode="advisory")
    page = Operator(chromium, until, rig.url)
    until(lambda: "advised" in page.traces("input-0") and page.traces("scheduling-0"))
    assert "writes nothing" in page.text("#banner")
    page.find("#all-modes [value=automatic]").click()
    chromium.switch_to.alert.dismiss()
    assert rig.loop.status()["mode"] == "advisory"
    page.find("#all-modes [value=automatic]").click()
    chromium.switch_to.alert.accept()
    until(lambda: rig.loop.status()["mode"] == "automatic")
    assert page.errors() == []


@pytest.mark.filterwarnings("ignore:the dashboard's server has ended")
def test_another_site_gets_nothing_and_a_lost_server_is_shown(chromium, launch, until, tmp_path):
    rig = launch("pendulum", 0.5)
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        chromium.get(f"http://127.0.0.1:{site.server_port}/")
        script = """
            const [link, done] = arguments, body = '{"action": "stop"}';
            const json = { "Content-Type": "application/json" };
            Promise.allSettled([
              fetch(link + "state"),
              fetch(link + "change", { method: "POST", body, headers: json }),
              fetch(link + "change", { method: "POST", body, headers: json, mode: "no-cors" }),
            ]).then((results) => done(results.map((result) => result.status)));"""
        outcomes = chromium.execute_async_script(script, rig.url)
        site.shutdown()
    assert outcomes[:2] == ["rejected", "rejected"]

    page = Operator(chromium, until, rig.url)
    assert not rig.loop.wait(0)
    rig.dashboard._server.kill()
    until(lambda: "No contact" in page.text("#banner"))
    page.find("#stop").click()
    until(lambda: "may not have reached the loop" in page.text("#message"))
