"""Measure muse on a folder of data sets, and write the benchmark page."""

from __future__ import annotations

import argparse
import time
import traceback
import warnings
from importlib import import_module
from pathlib import Path

from benches import SECTIONS
from benches.page import write_section
from benches.sets import Folder

#: These run first, because other sections take their accuracies from the fits that these time.
_TIMED = ("speed", "growth", "liblinear", "peers", "paper")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", action="append", choices=SECTIONS)
    parser.add_argument("--baseline", type=Path, help="a folder with an earlier release installed")
    parser.add_argument("--baseline-name", default="an earlier release", help="for the page")
    parser.add_argument("--slow-peers", action="store_true", help="run the slow peers on more sets")
    args = parser.parse_args()
    names = args.only or [name for name in SECTIONS if name != "baseline" or args.baseline]
    if args.baseline and not (args.baseline / "muse" / "__init__.py").is_file():
        parser.error(f"{args.baseline} holds no package muse")
    if "baseline" in names and not args.baseline:
        parser.error("the section baseline needs --baseline FOLDER")
    options = {name: [args.slow_peers] for name in ("accuracy", "published", "peers")}
    options["baseline"] = [args.baseline, args.baseline_name]
    folder, durations, failed = Folder(args.folder), {}, []
    warnings.simplefilter("ignore")
    for name in sorted(names, key=lambda name: name not in _TIMED):
        start = time.perf_counter()
        try:
            text = import_module(f"benches.{name}").section(folder, *options.get(name, []))
        except Exception:
            traceback.print_exc()
            failed.append(name)
        else:
            print(text)
            write_section(name, text)
        durations[name] = time.perf_counter() - start
        print(f"== {name}: {durations[name]:.0f} s\n", flush=True)
    each = ", ".join(f"{name} {seconds:.0f} s" for name, seconds in durations.items())
    print(f"== {sum(durations.values()) / 60:.1f} minutes in all: {each}")
    if failed:
        raise SystemExit(f"these sections failed, and the page has them as it had: {failed}")


if __name__ == "__main__":
    main()
