"""The benchmarks. Each module with a `section` measures and writes one part of the page."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
IMAGES = ROOT / "docs" / "images"
#: In the order of the page.
SECTIONS = (
    "accuracy",
    "recordings",
    "learning",
    "speed",
    "threads",
    "growth",
    "startup",
    "baseline",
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
    "stages",
    "reading",
)
