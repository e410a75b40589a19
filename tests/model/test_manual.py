"""The examples on the pages about the method and the model file."""

import shutil
from pathlib import Path

from tests.test_docs import ROOT, run_examples


def test_the_method_examples_run():
    assert run_examples((ROOT / "docs" / "method.md").read_text("utf-8"))["fast"].feasible


def test_the_file_page_reads_a_file_and_lists_all_that_is_in_it(tmp_path, monkeypatch):
    shutil.copy(Path(__file__).parent / "samples" / "bilinear-v1.npz", tmp_path / "model.npz")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "model-file.md").read_text("utf-8")
    found = run_examples(page)
    assert found["coefficients"].shape == (2, 2, 6)
    assert [
        key for key in [*found["header"], *found["archive"].files] if f"`{key}`" not in page
    ] == []
