"""The manual's examples run, its links lead somewhere, and its lists are whole."""

import inspect
import re
from pathlib import Path

import pytest

import rtmatch

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
INTERFACE = (ROOT / "docs" / "interface.md").read_text("utf-8")


def run_examples(text):
    names = {}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        exec(block, names)
    return names


def test_the_readme_example_prints_what_it_says(capsys):
    text = PAGES[0].read_text("utf-8")
    run_examples(text)
    assert f"# {capsys.readouterr().out}" in text


def test_the_interface_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(INTERFACE)["run"].statuses[-1] == "ok"


def test_the_interface_page_has_every_public_name_argument_and_status():
    arguments = list(inspect.signature(rtmatch.Controller).parameters)[1:]
    names = [*rtmatch.__all__, *arguments, *rtmatch.Status]
    assert [name for name in names if f"`{name}`" not in INTERFACE] == []


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), anchor
