"""The examples of each page run, in order, in an empty folder."""

import re
from pathlib import Path

import pytest

from muse._cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.fixture
def natops(tmp_path, shared_data):
    for path in shared_data.glob("uea/NATOPS_*.ts"):
        (tmp_path / path.name).symlink_to(path)


def test_commands_run(natops):
    [script] = examples(ROOT / "docs" / "command.md", "sh")
    assert [line for line in script.splitlines() if main(line.split()[1:]) != 0] == []


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, request):
    if any("NATOPS_TRAIN.ts" in code for code in examples(page)):
        request.getfixturevalue("natops")
    namespace = {"__name__": "__main__"}
    for code in examples(page):
        for extra in set(re.findall(r"\b(?:aeon|sktime|distributed)\b(?= import)", code)):
            pytest.importorskip(extra)
        if "soundfile" in code:
            pytest.importorskip("soundfile")
        exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
