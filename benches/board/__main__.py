"""`make test-board`: each kind of model of generated gestures, on the emulator."""

from __future__ import annotations

import numpy as np

import muse
from benches.board import HEADER, try_on_board
from benches.measure import table
from muse._cli.demo import gestures, session


def main() -> None:
    cases, recordings = gestures(150, seed=0), [session(20, seed) for seed in range(4)]
    trials = {}
    for limit in ("32kB", None):
        model = muse.fit(cases, size_limit=limit)
        scanner = muse.fit_scanner(recordings[:3], background="none", size_limit=limit)
        title = limit or "no limit"
        trials[f"Classifier, {title}"] = try_on_board(model, list(cases.X[:30]), "?")
        trials[f"Scanner, {title}"] = try_on_board(scanner, [recordings[3].X], "?")
        regressor = muse.fit_regressor(
            cases.X, [np.ptp(x[0]) * x[1].std() for x in cases.X], size_limit=limit
        )
        trials[f"Regressor, {title}"] = try_on_board(regressor, list(cases.X[:30]))
    print(table(HEADER, (trial.row(title) for title, trial in trials.items())))
    for title, trial in trials.items():
        if not 0 < trial.n_same == trial.n_answers:
            raise SystemExit(f"{title}: the answers differ from Python's")
        if trial.tables > trial.promised["flash_bytes"] or trial.ram > trial.promised["ram_bytes"]:
            raise SystemExit(f"{title}: it needs more than export said, {trial.promised}")
    print("Each passed its self-test.")


if __name__ == "__main__":
    main()
