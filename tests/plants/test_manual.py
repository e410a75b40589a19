"""The examples of docs/plants.md."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import rtmatch
from rtmatch.cli import main
from rtmatch.link.serving.child import PlantProcess

PAGE = (Path(__file__).parents[2] / "docs" / "plants.md").read_text(encoding="utf-8")
OVEN, *EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def test_the_oven_is_served_recorded_and_fitted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("oven.py").write_text(OVEN)
    record, fit, *held = map(shlex.split, re.findall(r"^rtmatch (.*)", PAGE, re.MULTILINE))
    with PlantProcess("oven:Oven", "--set", "room=18", "--deadline", "inf") as plant:
        assert CliRunner().invoke(main, [*record, "--connect", plant.endpoint]).exit_code == 0
    assert CliRunner().invoke(main, fit).exit_code == 0
    assert str(rtmatch.load("model.npz")) == "y1 = 0.05*u1[-1] + 0.98*y1[-1] + 0.36"
    for words in held:
        with PlantProcess("oven:Oven", "--deadline", "inf") as plant:
            flags = ["--connect", plant.endpoint, "--samples=200"]
            assert CliRunner().invoke(main, [*words, *flags]).exit_code == 0


def test_the_python_examples_run():
    pytest.importorskip("gymnasium")
    pytest.importorskip("control")
    names = {}
    for example in EXAMPLES:
        exec(example, names)
    assert names["pendulum"].n_outputs == names["motor"].n_outputs == 1
    assert names["run"].y[-100:].mean() == pytest.approx(1, abs=0.002)
