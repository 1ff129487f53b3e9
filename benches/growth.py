"""The default preset's fit as the cases grow many, on one thread, as the median over the seeds.

ArabicDigits is sampled evenly from its classes, on both sides of the 1,500 cases at which the solver
changes. Seeds are added until the fits have taken a minute. On PenDigits, MiniRocket runs once.
"""

from __future__ import annotations

from functools import partial
from statistics import fmean, median

from threadpoolctl import threadpool_limits

from benches.classifiers import MINI, OURS, classifier, warm_up
from benches.measure import timed
from benches.results import ACCURACY, FIT, Report, Results
from benches.sets import SEEDS, Folder, some
from benches.trials import trial

_ARABIC, _PEN = "paper_large/ArabicDigits", "uea/PenDigits"
_SLOW_SECONDS = 60
_SIZES = (660, 1000, 1490, 1510, 3000)


def _arabic(folder: Folder, results: Results) -> None:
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
    for size, fit in fits.items():
        figures = {FIT: fit, ACCURACY: fmean(scores[size])}
        results.add("", _ARABIC, f"{OURS}, {size} cases", figures)


def _pen(folder: Folder, results: Results) -> None:
    runs = {
        OURS: [trial(folder, _PEN, OURS, seed) for seed in SEEDS],
        MINI: [trial(folder, _PEN, MINI)],
    }
    for kind, own in runs.items():
        fit, score = median(run.fit for run in own), fmean(run.accuracy for run in own)
        results.add("", _PEN, kind, {FIT: fit, ACCURACY: score})


def section(folder: Folder) -> Report:
    warm_up(OURS)
    results = Results()
    for name, job in {_ARABIC: _arabic, _PEN: _pen}.items():
        if name in folder.names:
            job(folder, results)
    return Report("", results)
