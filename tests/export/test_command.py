"""`rtmatch export` and `Controller.export`: their files, their checks and their refusals."""

import json
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

import rtmatch
from rtmatch.cli import main
from tests.control.rigs import Rig, fit_rig, model_of, record


def lag(y, u):
    return 0.8 * y[0] + 0.2 * u[0]


@pytest.fixture(scope="module")
def controller():
    return rtmatch.Controller(model_of("pendulum"), 10, u_min=-4, u_max=4)


@pytest.fixture
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model_of("lpv").save("model.npz")
    return lambda *flags: CliRunner().invoke(main, ["export", "model.npz", *flags])


def test_the_command_writes_the_files_and_reports_the_agreement(export, tmp_path):
    result = export("-o", "out/c", "--horizon", "7", "--max-iterations", "3", "--json")
    report = json.loads(result.stdout)
    names = ["controller.c", "controller.h", "controller_selftest.c"]
    assert sorted(path.name for path in (tmp_path / "out/c").iterdir()) == names
    assert report["agreement"]["passed"] and report["agreement"]["deviation"] < 1e-8
    header = (tmp_path / "out/c/controller.h").read_text()
    assert f"RAM: {report['state_bytes']} bytes" in header
    assert "at most 3 iterations" in header and "CONTROLLER_HORIZON 7" in header


@pytest.mark.parametrize(
    "name", ["", "1st", "a-b", "../up", "a__b", "_a", "x();", "é", "math", "a\n"]
)
def test_a_name_must_be_a_free_identifier(export, tmp_path, name):
    result = export("-o", "out", "--name", name)
    assert result.exit_code == 1 and "name" in result.stderr
    assert not (tmp_path / "out").exists()


def test_only_an_earlier_export_is_replaced(controller, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    (tmp_path / "main.c").write_text("int main(void) { return 0; }\n")
    with pytest.raises(rtmatch.RtmatchError, match=r"main\.c is not from an export"):
        controller.export(tmp_path, "main")
    with pytest.raises(rtmatch.RtmatchError, match="cannot write"):
        controller.export(tmp_path / "main.c")
    assert [path.name for path in tmp_path.iterdir()] == ["main.c"]
    for _ in range(2):
        with pytest.warns(rtmatch.RtmatchWarning, match="not compared with Python"):
            assert controller.export(tmp_path).agreement is None


@pytest.mark.filterwarnings("ignore:the C was not compared")
def test_an_export_neither_depends_on_a_controllers_past_nor_changes_it(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    used, unused, twin = (rtmatch.Controller(model_of("pendulum"), u_max=4) for _ in range(3))
    for stepped in (used, twin):
        stepped.step(0.3, 1.0)
    exports = [used.export(tmp_path / "used"), unused.export(tmp_path / "unused")]
    first, second = ([path.read_text() for path in export.files] for export in exports)
    assert first == second
    assert used.step(0.31, 1.0) == twin.step(0.31, 1.0)


def test_names_from_a_log_stay_inside_comments(tmp_path):
    hostile = "*/ boom(); /* \\\n#error x ??/ \N{DEGREE SIGN}C {{ 1 }} */"
    u, y = record(Rig(lag))
    model = rtmatch.fit(u, y, [], 1, input_names=[hostile + "u"], output_names=[hostile])
    # This name would also make a call of the header collide with a function of the kernels.
    export = rtmatch.Controller(model).export(tmp_path, "longest", arduino=True)
    assert export.agreement.passed
    for file in ("src/longest.h", "examples/Control/Control.ino"):
        assert "boom" in (tmp_path / file).read_text()
        strict = ["-std=c99", "-Wall", "-Werror", "-Isrc"]
        code = subprocess.check_output(["cc", *strict, "-E", "-x", "c", file], cwd=tmp_path)
        assert b"boom" not in code


def test_it_warns_where_single_precision_is_not_enough(tmp_path):
    def barometer(y, u):
        return 0.8 * y[0] + 0.2 * (1e5 + 0.05 * u[0])

    model = fit_rig(Rig(barometer, y0=1e5), terms=["1"])
    controller = rtmatch.Controller(model, u_min=-1, u_max=1, time_budget=1.0)
    with pytest.warns(rtmatch.RtmatchWarning) as caught:
        assert not controller.export(tmp_path, float32=True).agreement.passed
    text = " ".join(str(warning.message) for warning in caught)
    assert "single precision is not enough" in text and "ignores time_budget" in text
    controller.update(time_budget=None)
    assert controller.export(tmp_path).agreement.passed


def test_the_selftest_notices_another_controller(controller, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    other = rtmatch.Controller(
        controller.model, 10, u_min=-4, u_max=4, move_weight=np.array([1e-2])
    )
    with pytest.warns(rtmatch.RtmatchWarning):
        controller.export(tmp_path / "a")
        other.export(tmp_path / "b")
    sources = ["a/controller_selftest.c", "b/controller.c"]
    subprocess.run(["cc", "-DCONTROLLER_SELFTEST_MAIN", *sources, "-lm"], cwd=tmp_path, check=True)
    result = subprocess.run(tmp_path / "a.out", capture_output=True, text=True)
    assert result.returncode == 1 and result.stdout.startswith("FAILED")
