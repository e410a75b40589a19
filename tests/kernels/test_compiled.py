"""What the compiled step promises: no allocation, no compile, and no stale cache."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import event

import plants
import rtmatch
from tests.control.rigs import Rig, fit_rig, model_of

PACKAGE = Path(rtmatch.__file__).parent


def run_python(code, cwd=None, **environment):
    root = str(cwd or PACKAGE.parent)
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=root,
        env=os.environ | {"PYTHONPATH": root} | environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


COUNT_ALLOCATIONS = """
import json, numba, numpy as np, plants, rtmatch
from numba.core.runtime import rtsys
from tests.control.rigs import model_of

def allocations(work):
    before = rtsys.get_allocation_stats().alloc
    work()
    return rtsys.get_allocation_stats().alloc - before

allocating = numba.njit(lambda: np.ones(3).sum())
allocating()
counts = {"a function that allocates": allocations(allocating)}
for name, mode in [("pendulum", "track"), ("bilinear", "match"), ("four-tanks", "track")]:
    plant = plants.make(name, noise=0.01)
    limits = {"u_min": plant.u_min, "u_max": plant.u_max, "du_max": 1, "y_max": 0.9}
    controller = rtmatch.Controller(model_of(name), 15, mode, **limits)
    reference = plant.recipe.reference(1000)
    counts[name] = allocations(lambda: rtmatch.closed_loop(controller, plant, reference))
print(json.dumps(counts))
"""


def test_a_thousand_steps_allocate_nothing():
    counts = run_python(COUNT_ALLOCATIONS, NUMBA_NRT_STATS="1")
    assert counts.pop("a function that allocates") > 0
    assert counts == {"pendulum": 0, "bilinear": 0, "four-tanks": 0}


def test_a_new_basis_and_new_kinds_of_argument_compile_nothing():
    rtmatch.Controller(model_of("pendulum")), rtmatch.Controller(model_of("bilinear"))

    def law(y, u):
        return 0.5 * y[0] + u[0].sum() / (2 + y[1] ** 2)

    with event.install_recorder("numba:compile") as compiles:
        for nu in (1, 3):
            terms = [f"u{i + 1}/(2 + y1[-1]**2)" for i in range(nu)]
            controller = rtmatch.Controller(fit_rig(Rig(law, nu), terms), y_max=3, time_budget=1)
            run = rtmatch.closed_loop(controller, Rig(law, nu), 0.5, 60)
            controller.step(0, [1, 2]), controller.step(run.y[-1], run.y[::-2].astype("f4"))
            assert run.y[-1] == pytest.approx(0.5)
    assert not compiles.buffer


SIMULATE = """
import json, numpy as np, rtmatch
from rtmatch.kernels.free_run import free_run
model = rtmatch.load("model.npz")
y = model.simulate(np.zeros(3), np.zeros(2), np.ones(2))
print(json.dumps([y[-1, 0], sum(free_run.stats.cache_hits.values())]))
"""


@pytest.fixture
def installed(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "rtmatch", ignore=shutil.ignore_patterns("__pycache__"))
    model_of("pendulum").save(tmp_path / "model.npz")
    return tmp_path


def test_an_edit_to_a_callee_in_another_file_is_not_hidden_by_the_cache(installed):
    first, _ = run_python(SIMULATE, installed)
    assert run_python(SIMULATE, installed) == [first, 1]
    interpreter = installed / "rtmatch" / "kernels" / "interpreter.py"
    interpreter.write_text(interpreter.read_text().replace("math.sin(a)", "math.cos(a)"))
    assert run_python(SIMULATE, installed)[0] != pytest.approx(first)


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set in Linux's way")
def test_the_cache_works_where_the_install_cannot_be_written(installed):
    # A file in the cache folder's place stops root too, which permissions would not.
    (installed / "rtmatch" / "kernels" / "__pycache__").touch()
    home = {"XDG_CACHE_HOME": str(installed / "home"), "NUMBA_CACHE_DIR": ""}
    first, hits = run_python(SIMULATE, installed, **home)
    assert hits == 0
    assert run_python(SIMULATE, installed, **home) == [first, 1]

    nowhere = home | {"XDG_CACHE_HOME": str(installed / "model.npz")}
    assert run_python(SIMULATE, installed, **nowhere) == [first, 0]


def test_a_later_start_loads_the_solver_from_the_cache():
    rtmatch.closed_loop(rtmatch.Controller(model_of("pendulum")), plants.make("pendulum"), 0, 1)
    code = """
import rtmatch
from numba.core import event
from tests.control.rigs import model_of
with event.install_recorder("numba:compile") as compiles:
    rtmatch.Controller(model_of("pendulum")).step(0.0, 1.0)
print(len(compiles.buffer))
"""
    assert run_python(code) == 0
