"""The pages of the manual, and the blocks of code in them."""

import os
import re
import subprocess
import sys
from pathlib import Path

from benches.programs import CC

ROOT = Path(__file__).resolve().parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
TUTORIAL = DOCS / "tutorial.md"
PAGES = [README, ROOT / "CHANGELOG.md", *sorted(DOCS.glob("*.md"))]
#: The tests run in an installed package, so `pip` and `make` have nothing to do.
_PRELUDE = """muse() { "$PYTHON" -m muse "$@"; }
cc() { command "$CC" "$@"; }
pip() { :; }
make() { :; }
"""


def blocks(page: Path) -> list[tuple[str, str]]:
    """Each fenced block's language and text, in order."""
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def examples(page: Path, language: str = "python") -> list[str]:
    return [text for own, text in blocks(page) if own == language]


def shell(script: str) -> subprocess.CompletedProcess[str]:
    """Runs a block of commands, none of which may fail."""
    env = {**os.environ, "PYTHON": sys.executable, "CC": CC}
    command = ["bash", "-eo", "pipefail", "-c", _PRELUDE + script]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, script + done.stderr
    return done
