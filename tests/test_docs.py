"""Each page's examples run on generated files, its links hold, and nothing public is left out."""

import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import muse
from manual import DOCS, PAGES, README, ROOT, TUTORIAL, blocks, examples, shell
from muse._cli.parser import build_parser

#: The tutorial has a test of its own, so other pages need not run its commands again.
IN_TUTORIAL = "".join(examples(TUTORIAL, "sh")).splitlines()
WITH_EXAMPLES = [
    page for page in PAGES if examples(page) + examples(page, "sh") and page != TUTORIAL
]


def write_cases() -> None:
    """The gestures of the command's page, and the cuts of the regressor's."""
    rng, steps, cuts = np.random.default_rng(0), np.arange(40), []
    for folder, pitch in {"gestures/wave": 0.3, "gestures/clap": 1.1, "new": 0.3}.items():
        Path(folder).mkdir(parents=True)
        for number in range(6):
            rows = np.sin(pitch * steps)[:, None] + rng.normal(0, 0.3, (40, 2))
            np.savetxt(f"{folder}/{number}.csv", rows, "%.3f", ",", header="x,y", comments="")
    for number, wear in enumerate(rng.uniform(0, 2, 40)):
        forces = wear * np.sin(steps) + rng.normal(0, 0.3, 40)
        cuts += [f"{number},{t},{force:.3f},{wear:.3f}\n" for t, force in enumerate(forces)]
    Path("cuts.csv").write_text("id,time,force,wear\n" + "".join(cuts))


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    """A folder with the files that examples name: the tutorial's, its scanner, and some cases."""
    folder = tmp_path_factory.mktemp("generated")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        exec(examples(TUTORIAL)[0], {})
        shell("muse fit walks/ --recordings -o walks.muse")
        write_cases()
    return folder


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, generated, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(generated, tmp_path / "files"))
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "sh":
            lines = (line.split("  #")[0].rstrip() for line in code.splitlines())
            script = "\n".join(line for line in lines if line not in IN_TUTORIAL)
            assert "warning" not in shell(script).stderr
        elif language == "python":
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
        for module in (ROOT / "benches").rglob("*.py"):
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
