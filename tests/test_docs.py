"""Each page's examples run in an empty folder, its links hold, and nothing public is left out."""

import inspect
import re
from pathlib import Path

import pytest

import muse
from manual import DOCS, PAGES, README, ROOT, TUTORIAL, examples
from muse._cli import main
from muse._cli.parser import build_parser

#: The tutorial has a test of its own.
WITH_EXAMPLES = [page for page in PAGES if examples(page) and page != TUTORIAL]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.fixture
def natops(tmp_path, shared_data):
    for path in shared_data.glob("uea/NATOPS_*.ts"):
        (tmp_path / path.name).symlink_to(path)


def test_commands_run(natops):
    [script] = examples(DOCS / "command.md", "sh")
    assert [line for line in script.splitlines() if main(line.split()[1:]) != 0] == []


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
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


def prose(page: Path) -> str:
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page: Path) -> set[str]:
    """As GitHub makes them of the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    if page.name == "benchmarks.md":  # A section may be linked to before it is first measured.
        for module in (ROOT / "benches").glob("*.py"):
            headings += re.findall(r'"""## (.*)', module.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page: Path) -> None:
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page() -> None:
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", prose(README), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in DOCS.glob("*.md"))


def words_in_code(page: Path) -> set[str]:
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`(.*?)`", prose(page)))))


def test_every_name_and_argument_is_listed() -> None:
    names = set(muse.__all__)
    for name in muse.__all__:
        names |= set(inspect.signature(getattr(muse, name)).parameters)
    for owner in (muse.MuseClassifier, muse.MuseRegressor, muse.MuseTransformer, muse.Scanner):
        names |= set(dir(owner))
    public = {name for name in names if not name.startswith("_")}
    assert public - words_in_code(DOCS / "api.md") == set()


def test_every_command_and_flag_is_listed() -> None:
    [commands] = (action.choices for action in build_parser()._actions if action.dest == "command")
    flags = {
        max(action.option_strings, key=lambda flag: (not flag.startswith("--no-"), len(flag)))
        for command in commands.values()
        for action in command._actions
        if action.option_strings
    }
    assert {*commands, *flags} - words_in_code(DOCS / "command.md") == set()
