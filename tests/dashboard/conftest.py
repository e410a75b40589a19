import http.client
import json
import os
import time
from contextlib import ExitStack
from functools import cache
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

import plants
import rtmatch
from rtmatch.dashboard import Dashboard
from rtmatch.link.serving.child import PlantProcess

PATIENCE = 120.0  # only a failing test waits this long


@cache
def _model(name, **names):
    plant = plants.make(name)
    u, y, p = plants.record(plant, plant.recipe.samples)
    keywords = plant.recipe.fit_keywords | names
    return rtmatch.fit(u, y, p=p, sample_time=plant.sample_time, **keywords)


@pytest.fixture(scope="session")
def model_of():
    return _model


@pytest.fixture(scope="session")
def until():
    def wait(condition):
        end = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < end, "the condition never came true"
            time.sleep(0.05)
        return result

    return wait


def _ask(url, path="", body=None, **headers):
    """Send a request to the server behind a link. A path that starts with / leaves the link out."""
    link = urlsplit(url)
    connection = http.client.HTTPConnection(link.netloc, timeout=PATIENCE)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    if body is not None:
        headers = {"Content-Type": "application/json"} | headers
        body = body if isinstance(body, bytes) else json.dumps(body)
    try:
        path = path if path.startswith("/") else link.path + path
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        content = response.read()
    finally:
        connection.close()
    is_json = response.headers.get_content_type() == "application/json"
    content = json.loads(content, parse_constant=pytest.fail) if is_json else content
    return SimpleNamespace(code=response.status, content=content, headers=response.headers)


@pytest.fixture(scope="session")
def ask():
    return _ask


def _launcher(until):
    with ExitStack() as stack:

        def launch(name, reference, names=None, **options):
            """Run a plant at 100 samples a second, under a loop with its dashboard."""
            plant = plants.make(name)
            limits = {"u_min": plant.u_min, "u_max": plant.u_max}
            controller = rtmatch.Controller(
                _model(name, **names or {}), **plant.recipe.controller_keywords | limits
            )
            pace = ("--paced", "--speed", 100 * plant.sample_time, "--max-misses", 10_000)
            process = stack.enter_context(PlantProcess(name, *pace))
            loop = rtmatch.Loop(
                controller, process.endpoint, reference, timeout=PATIENCE, **options
            )
            dashboard = stack.enter_context(Dashboard(loop, title=name))
            stack.enter_context(loop)
            until(lambda: _ask(dashboard.url, "state").content["status"]["samples"] > 5)
            return SimpleNamespace(
                loop=loop,
                dashboard=dashboard,
                url=dashboard.url,
                plant=process,
                ask=lambda *arguments, **headers: _ask(dashboard.url, *arguments, **headers),
            )

        yield launch


@pytest.fixture
def launch(until):
    yield from _launcher(until)


@pytest.fixture(scope="module")
def launch_once(until):
    yield from _launcher(until)


@pytest.fixture(scope="module")
def chromium():
    from bench import browser

    if not browser.is_installed():
        absent = pytest.fail if os.environ.get("RTMATCH_REQUIRE_BROWSER") else pytest.skip
        absent("needs chromium and chromedriver")
    with browser.open_browser(height=2200) as driver:
        yield driver
