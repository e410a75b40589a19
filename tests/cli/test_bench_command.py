import json

import pytest
from click.testing import CliRunner

from rtmatch.cli import main
from tests.control.rigs import model_of


def bench(*arguments):
    result = CliRunner().invoke(main, ["bench", "--steps", "200", *map(str, arguments)])
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("name", ["lpv", "bilinear"])
def test_a_users_model_is_profiled_with_their_settings(name, tmp_path):
    model_of(name).save(tmp_path / "model.npz")
    facts = json.loads(bench(tmp_path / "model.npz", "--horizon", 7, "--no-link", "--json"))
    assert facts["horizon"] == 7
    assert facts["statuses"] == {"ok": 200}
    assert set(facts["phases_us"]) == {"window", "terms", "phi_b", "solve", "h_inverse"}
    assert "link" not in facts and "theorem" not in facts


def test_without_a_model_the_pendulum_stands_beside_the_theorem_and_the_echo():
    text = bench()
    for words in (
        "Phi_b",
        "as printed: pendulum",
        "times faster",
        "Bare ZeroMQ echo",
        "Highest rate",
    ):
        assert words in text
