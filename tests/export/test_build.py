"""The files build cleanly, link together, and survive the sanitizers."""

import re
import subprocess
from pathlib import Path

import pytest

from bench.embedded.native import WARNINGS
from tests.control.rigs import model_of
from tests.export.twins import quiet_controller

STRESS = Path(__file__).with_name("stress.c")
PAGE = Path(__file__).parents[2] / "docs" / "export.md"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("firmware")
    quiet_controller(model_of("lpv", 0.01, 3)).export(folder, "first", float32=True)
    quiet_controller(model_of("four-tanks"), 5, u_min=0, u_max=100).export(folder, "second")
    return folder


def run(folder, *command):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_two_controllers_run_under_the_sanitizers_and_from_cpp(folder, need):
    need("c++")
    sanitize = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    sources = sorted(path.name for path in folder.glob("*.c"))
    run(folder, "cc", "-std=c99", *sanitize, "-c", *sources)
    objects = [name.replace(".c", ".o") for name in sources]
    run(folder, "c++", *sanitize, "-I.", *objects, "-x", "c++", STRESS, "-o", "stress")
    assert run(folder, "env", "ASAN_OPTIONS=detect_leaks=0", "./stress") == "0 faults\n"


def test_the_source_is_clean_as_cpp_too(folder, need):
    need("c++")
    run(folder, "c++", *WARNINGS, "-fsyntax-only", "-x", "c++", *folder.glob("*.c"))


def test_optimised_it_is_clean_and_needs_only_libm_and_has_no_variables(folder, need):
    need("nm")
    run(folder, "cc", "-std=c99", "-O2", *WARNINGS, "-c", "first.c", "-o", "optimised.o")
    symbols = re.findall(r"(\w) _?(\S+)$", run(folder, "nm", "optimised.o"), re.MULTILINE)
    assert {kind for kind, _ in symbols} <= set("TtRrU")
    assert all(name.startswith("first_") for kind, name in symbols if kind == "T")
    # A compiler may turn any loop into one of the last three, even for a bare processor.
    allowed = {"sqrtf", "floorf", "logf", "expf", "_stack_chk_fail", "memcpy", "memmove", "memset"}
    assert {name for kind, name in symbols if kind == "U"} <= allowed


def test_fast_math_is_refused(folder):
    command = ["cc", "-ffast-math", "-E", "first.c"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode and "guards against NaN" in result.stderr


def test_the_manuals_example_builds_and_its_calls_exist(folder, tmp_path):
    page, header = PAGE.read_text("utf-8").replace("motor", "first"), folder / "first.h"
    (tmp_path / "example.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    run(tmp_path, "cc", *WARNINGS, f"-I{folder}", "-fsyntax-only", "example.c")
    calls = set(re.findall(r"(first_\w+)\(", header.read_text()))
    assert calls == set(re.findall(r"[` ](first_\w+)[`(]", page))
