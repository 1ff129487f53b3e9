"""Measure muse on a folder of data sets, and write the benchmark page and its CSV file."""

from __future__ import annotations

import argparse
import time
import traceback
import warnings
from importlib import import_module
from pathlib import Path

from benches import SECTIONS
from benches.page import write_section
from benches.results import Report
from benches.sets import Folder

#: These run first, because other sections take their accuracies from the fits that these time.
_TIMED = ("speed", "growth", "liblinear", "peers", "paper")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", action="append", choices=SECTIONS)
    parser.add_argument("--slow-peers", action="store_true", help="run the slow peers on more sets")
    args = parser.parse_args()
    names = args.only or SECTIONS
    options = {name: [args.slow_peers] for name in ("accuracy", "published", "peers")}
    folder, durations, failed = Folder(args.folder), {}, []
    warnings.simplefilter("ignore")
    for name in sorted(names, key=lambda name: name not in _TIMED):
        start = time.perf_counter()
        try:
            given = import_module(f"benches.{name}").section(folder, *options.get(name, []))
            report = Report(given) if isinstance(given, str) else given
            print(report.text)
            write_section(name, report)
        except KeyboardInterrupt:
            raise
        except BaseException:  # A panic in the core is no Exception.
            traceback.print_exc()
            failed.append(name)
        durations[name] = time.perf_counter() - start
        print(f"== {name}: {durations[name]:.0f} s\n", flush=True)
    each = ", ".join(f"{name} {seconds:.0f} s" for name, seconds in durations.items())
    print(f"== {sum(durations.values()) / 60:.1f} minutes in all: {each}")
    if failed:
        raise SystemExit(f"these sections failed, and the page has them as it had: {failed}")


if __name__ == "__main__":
    main()
