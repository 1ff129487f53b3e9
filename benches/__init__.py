"""The benchmarks. Each module's `section(folder)` measures, and gives a `Report` or Markdown."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
RESULTS = PAGE.with_suffix(".csv")
IMAGES = ROOT / "docs" / "images"
#: In the order of the page.
SECTIONS = (
    "accuracy",
    "regression",
    "recordings",
    "tracks",
    "answers",
    "learning",
    "speed",
    "interfaces",
    "threads",
    "growth",
    "startup",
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
