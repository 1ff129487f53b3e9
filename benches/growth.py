"""The default preset's fit as the cases grow many."""

from __future__ import annotations

from functools import partial
from statistics import fmean, median

from threadpoolctl import threadpool_limits

from benches.classifiers import MINI, OURS, classifier, warm_up
from benches.measure import figure, table, timed
from benches.sets import SEEDS, Folder, some
from benches.trials import trial
from muse._learn.solvers.gram import MAX_CASES

_ARABIC, _PEN = "paper_large/ArabicDigits", "uea/PenDigits"
_SLOW_SECONDS = 60
_SIZES = (660, 1000, 1490, 1510, 3000)


def _arabic(folder: Folder) -> str:
    train, test = folder.load(_ARABIC)
    samples = {size: some(train, size) for size in _SIZES if size < len(train.X)}
    times: dict[int, list[float]] = {size: [] for size in [*samples, len(train.X)]}
    scores: dict[int, list[float]] = {size: [] for size in times}
    for seed in SEEDS:
        for size, sample in samples.items():
            with threadpool_limits(1):
                model, seconds = timed(partial(classifier(OURS, seed).fit, sample.X, sample.y))
            times[size].append(seconds)
            scores[size].append(100 * model.score(test.X, test.y))
        whole = trial(folder, _ARABIC, OURS, seed)
        times[len(train.X)].append(whole.fit)
        scores[len(train.X)].append(whole.accuracy)
        if sum(map(sum, times.values())) > _SLOW_SECONDS:
            break
    fits = {size: median(own) for size, own in times.items()}
    first = fits[min(fits)]
    rows = (
        [f"{size:,}", figure(fit), f"{fit / first:.1f}", f"{fmean(scores[size]):.1f}"]
        for size, fit in fits.items()
    )
    header = ["Cases of ArabicDigits", "Fit (s)", "Times as long", "Accuracy"]
    return f"""{table(header, rows)}

Seeds are added until the fits have taken {_SLOW_SECONDS} s, so this table has {len(times[min(times)])}."""


def _pen(folder: Folder) -> str:
    runs = {
        OURS: [trial(folder, _PEN, OURS, seed) for seed in SEEDS],
        MINI: [trial(folder, _PEN, MINI)],
    }
    rows = (
        [kind, figure(median(r.fit for r in own)), f"{fmean(r.accuracy for r in own):.1f}"]
        for kind, own in runs.items()
    )
    return table([f"{_PEN}, {len(folder.load(_PEN)[0].X):,} cases", "Fit (s)", "Accuracy"], rows)


def section(folder: Folder) -> str:
    warm_up(OURS)
    makers = {_ARABIC: _arabic, _PEN: _pen}
    tables = "\n\n".join(make(folder) for name, make in makers.items() if name in folder.names)
    return f"""## Many cases

The default preset on one thread, as the median time of {len(SEEDS)} seeds; MiniRocket runs once. The solver
changes above {MAX_CASES:,} cases. Samples are random, and even over the classes.

{tables or f"The folder has neither {_ARABIC} nor {_PEN}."}
"""
