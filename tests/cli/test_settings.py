import json
import shutil
from pathlib import Path

import pytest

import rtmatch

SAMPLE = Path(__file__).parent / "samples" / "settings-v1.toml"
pytestmark = pytest.mark.usefixtures("fitted")


def test_the_stored_sample_serves_several_commands_from_any_folder(cli, tmp_path, monkeypatch):
    shutil.copy(SAMPLE, "rig.toml")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    cli("fit --config ../rig.toml")
    model = rtmatch.load(tmp_path / "rig.npz")
    assert (model.terms, model.lag) == (["sin(angle)"], 2)
    cli("--config ../rig.toml match")
    assert len((tmp_path / "input.csv").read_text().splitlines()) == 1 + 15


def test_flags_override_the_file(cli):
    shutil.copy(SAMPLE, "rig.toml")
    facts = json.loads(cli("fit --config rig.toml --terms none --lag 3 --json").stdout)
    assert (facts["terms"], facts["lag"]) == ([], 3)
    assert "free-run RMSE" in cli("simulate --config rig.toml rig.npz log.csv").stdout


def test_typed_terms_set_aside_the_candidates_of_the_file(cli):
    Path("rig.toml").write_text("candidates = ['angle**5']")
    cli("fit log.csv --inputs 2 --outputs 3 --terms 'sin(y1)' --lag 2 --config rig.toml")
    assert rtmatch.load("model.npz").terms == ["sin(angle)"]


def test_the_file_is_never_written_over(cli):
    Path("rig.toml").write_text("reference = 0.5")
    assert "also an input" in cli("match model.npz --config rig.toml -o rig.toml", 1).stderr


def test_a_listed_name_may_hold_a_comma(cli):
    Path("log.csv").write_text(Path("log.csv").read_text().replace("volts", '"volts, left"'))
    Path("rig.toml").write_text("inputs = ['volts, left']\noutputs = 3\nterms = 'none'\nlag = 2")
    assert json.loads(cli("fit log.csv --config rig.toml --json").stdout)["inputs"] == [
        "volts_left"
    ]


def test_a_table_overrides_the_top(cli):
    Path("rig.toml").write_text("steps = 9\nreference = 0.5\n[match]\nsteps = 4", "utf-16")
    assert len(json.loads(cli("match model.npz --config rig.toml --json").stdout)["u"]) == 4


@pytest.mark.parametrize(
    ("content", "code", "cause"),
    [
        ("horizont = 5", 1, "did you mean 'horizon'"),
        ("[fitt]", 1, "did you mean 'fit'"),
        ("[fit]\nlagg = 2", 1, "did you mean 'lag'"),
        ("[fit]\nprefer = 'least'", 1, "belongs under [match]"),
        ("output = 'x'", 1, "move it under a table"),
        ("u-max = 1\nu_max = 2", 1, "twice"),
        ("version = 2", 1, "version 2"),
        ("lag = ", 1, "not valid TOML"),
        ("terms = [['a']]", 1, "nested"),
        ("lag = [2, 3]", 1, "one value"),
        ("lag = 2.5", 2, "whole number"),
    ],
)
def test_a_mistake_in_the_file_is_named(cli, content, code, cause):
    Path("rig.toml").write_text(content)
    assert cause in cli("fit log.csv --inputs 2 --outputs 3 --config rig.toml", code).stderr
