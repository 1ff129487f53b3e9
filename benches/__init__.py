"""The benchmarks. Each module's `section(folder)` measures, and gives a `Report` or Markdown.

A module's `text(results)` writes its part of the page from its rows of the CSV file alone. A module
without one has its figures only in that file, and its method in its docstring.
"""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
RESULTS = PAGE.with_suffix(".csv")
IMAGES = ROOT / "docs" / "images"
#: In the order of the page. A section whose text has no heading continues the section before it.
SECTIONS = (
    "accuracy",
    "regression",
    "recordings",
    "tracks",
    "answers",
    "learning",
    "speed",
    "threads",
    "growth",
    "startup",
    "interfaces",
    "generated",
    "defaults",
    "explanations",
    "unfamiliar",
    "device",
    "published",
    "liblinear",
    "peers",
    "paper",
    "memory",
    "cluster",
    "fleets",
    "stages",
    "reading",
)
