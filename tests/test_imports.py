"""The released interface, the order of the files, and what a start-up loads."""

import ast
import inspect
import subprocess
import sys
import tomllib
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from pkgutil import resolve_name

import click
import pytest

import rtmatch
from rtmatch.cli import main

# Every import path that the manual of release 0.1.0 names, and its commands.
RELEASED = {
    "rtmatch": """
        Controller LinkError Log Loop Match Model Plant Run RtmatchError RtmatchWarning Status
        __version__ affine_terms closed_loop fit hammerstein_map hankel_matrices load lpv_terms
        read_log read_run samples_needed serve theorem1""",
    "rtmatch.cli": "main",
    "rtmatch.limits": """
        MAX_CHANNELS MAX_COLUMNS MAX_FILE_BYTES MAX_HANKEL_ROWS MAX_HORIZON MAX_LAG MAX_LINE_LENGTH
        MAX_MATCH_ENTRIES MAX_MODEL_BYTES MAX_RECORDING_SAMPLES MAX_SOLVER_ENTRIES MAX_TERMS
        MAX_TERM_LENGTH MAX_TERM_NESTING""",
    "rtmatch.link.latency": "measure",
    "rtmatch.report": "write_fit_report write_run_report",
    "plants": "ControlPlant FmuPlant GymnasiumPlant NAMES make record",
    "plants.__main__": "main",
}


@pytest.mark.parametrize("module", RELEASED)
def test_the_released_import_paths_still_lead_to_their_objects(module):
    for name in RELEASED[module].split():
        assert not isinstance(resolve_name(f"{module}:{name}"), type(sys)), name


TAKEN = tomllib.loads(Path(__file__).with_name("released_interface.toml").read_text("utf-8"))


@pytest.mark.parametrize("name", TAKEN["arguments"])
def test_the_released_arguments_keep_their_names_and_places(name):
    placed, _, keywords = (part.split() for part in TAKEN["arguments"][name].partition("*"))
    today = inspect.signature(resolve_name(name)).parameters
    in_order = [p.name for p in today.values() if p.kind != p.KEYWORD_ONLY and p.name != "self"]
    required = {p.name for p in today.values() if p.default is p.empty}
    assert in_order[: len(placed)] == placed
    assert required - {"self"} <= {*placed, *keywords} <= set(today)


@pytest.mark.parametrize("name", TAKEN["flags"])
def test_the_released_flags_are_still_taken(name):
    command = (
        resolve_name("plants.__main__:main")
        if name == "plants"
        else main.get_command(click.Context(main), name)
    )
    today = {flag for option in command.params for flag in option.opts + option.secondary_opts}
    assert set(TAKEN["flags"][name].split()) <= today


def test_type_checkers_see_the_names_that_python_loads():
    stub = ast.parse((files("rtmatch") / "__init__.pyi").read_text("utf-8"))
    declared = {
        name.asname: getattr(import_module(line.module), name.name)
        for line in stub.body
        if isinstance(line, ast.ImportFrom)
        for name in line.names
    }
    assert declared == {name: getattr(rtmatch, name) for name in rtmatch.__all__}
    assert all((files(package) / "py.typed").is_file() for package in ("rtmatch", "plants"))


def circle_of_imports(*packages):
    graph = pytest.importorskip("grimp").build_graph(*packages, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_no_files_import_in_a_circle():
    assert circle_of_imports("rtmatch", "plants") == []


def test_a_circle_through_a_function_would_be_found(tmp_path, monkeypatch):
    (tmp_path / "circular").mkdir()
    sources = {"__init__": "", "a": "import circular.b", "b": "def f(): from circular import a"}
    for name, source in sources.items():
        (tmp_path / "circular" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    assert set(circle_of_imports("circular")) == {"circular.a", "circular.b"}


@pytest.mark.parametrize("start", [["-c", "import rtmatch"], ["-m", "rtmatch", "--help"]])
def test_a_start_loads_no_heavy_library(start):
    command = [sys.executable, "-X", "importtime", *start]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "rtmatch" in loaded
    assert not loaded & {"matplotlib", "numba", "numpy", "scipy", "zmq"}
