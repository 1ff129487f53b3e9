"""The default preset's fit as the cases grow many."""

from __future__ import annotations

from functools import partial
from statistics import fmean, median

from threadpoolctl import threadpool_limits

from benches.classifiers import MINI, OURS, classifier, warm_up
from benches.measure import figure, timed
from benches.results import ACCURACY, FIT, Report, Results
from benches.sets import SEEDS, Folder, some
from benches.trials import trial
from muse._fit.training import MAX_CASES

_ARABIC, _PEN = "paper_large/ArabicDigits", "uea/PenDigits"
_SLOW_SECONDS = 60
_SIZES = (660, 1000, 1490, 1510, 3000)


def _arabic(folder: Folder, results: Results) -> str:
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
    few, many = min(fits), max(fits)
    return f"""ArabicDigits is sampled at random, evenly from its classes, with seeds added until the fits have taken {_SLOW_SECONDS} s ({len(times[few])} here).
{few:,} cases fit in {figure(fits[few])} s and score {fmean(scores[few]):.1f}. All {many:,} take **{fits[many] / fits[few]:.1f}** times as long and score {fmean(scores[many]):.1f}."""


def _pen(folder: Folder, results: Results) -> str:
    runs = {
        OURS: [trial(folder, _PEN, OURS, seed) for seed in SEEDS],
        MINI: [trial(folder, _PEN, MINI)],
    }
    told = {}
    for kind, own in runs.items():
        fit, score = median(run.fit for run in own), fmean(run.accuracy for run in own)
        results.add("", _PEN, kind, {FIT: fit, ACCURACY: score})
        told[kind] = f"{figure(fit)} s and scores {score:.1f}"
    n_cases = len(folder.load(_PEN)[0].X)
    return f"On the {n_cases:,} cases of {_PEN}, muse fits in {told[OURS]}. MiniRocket, run once, takes {told[MINI]}."


def section(folder: Folder) -> Report:
    warm_up(OURS)
    results, jobs = Results(), {_ARABIC: _arabic, _PEN: _pen}
    found = "\n".join(job(folder, results) for name, job in jobs.items() if name in folder.names)
    text = f"""## Many cases

Times are the default preset's on one thread, as the median of {len(SEEDS)} seeds. Its solver changes above {MAX_CASES:,} cases.
{found or f"The folder has neither {_ARABIC} nor {_PEN}."}
"""
    return Report(text, results)
