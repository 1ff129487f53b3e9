"""Logistic losses, and the quasi-Newton method that minimises them.

Every regression here minimises `Σ weight · loss + |w|² / (2 C)`, with a free intercept.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._run.warning import warn

SMOOTHING = 0.3
HISTORY = 8
_MAX_STEPS = 1000

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
#: The latest steps, each with the gradient's change and their product.
History = deque[tuple[np.ndarray, np.ndarray, float]]


def smoothed(n_classes: int, smoothing: float = SMOOTHING) -> np.ndarray:
    """Row `k` is the target distribution of a case of class `k`."""
    return np.eye(n_classes) * (1 - smoothing) + smoothing / n_classes


def curvature(n_classes: int) -> float:
    """The mean second derivative of the multinomial loss, for a case that is fitted well."""
    n_classes = max(n_classes, 2)  # One class has a flat loss, and any positive number will do.
    return float(1 - np.square(smoothed(n_classes)[0]).sum()) / (n_classes - 1)


def multinomial_loss(scores: np.ndarray, target: Target) -> tuple[float, np.ndarray]:
    """Divergence from the smoothed labels, and its gradient in the scores."""
    return _core.multinomial_loss(scores.astype(np.float64, copy=False), target, SMOOTHING)


def blind_loss(target: Target) -> float:
    """The multinomial loss of the best scores that are the same for every case."""
    totals = np.bincount(target.classes, target.weights, target.n_classes)
    logits = np.log(totals @ smoothed(target.n_classes))
    classes = Target(np.arange(target.n_classes, dtype=np.int64), totals)
    return multinomial_loss(np.tile(logits, (target.n_classes, 1)), classes)[0]


def signs(target: Target) -> np.ndarray:
    """`(cases, problems)`: +1 for the class, -1 for the rest. Two classes are one problem."""
    classes = [1] if target.n_classes == 2 else np.arange(target.n_classes)
    return np.where(target.classes[:, None] == classes, 1.0, -1.0)


def one_vs_rest_costs(target: Target, C: float) -> np.ndarray:
    """`(problems, cases)`: each case's weight in the objective, with its sign."""
    return np.ascontiguousarray(C * signs(target).T * target.weights)


def without_each_fold(costs: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """`(folds * problems, cases)`: the problems again for each fold, with its cases left out."""
    used = folds != np.arange(folds.max() + 1)[:, None, None]
    return (costs * used).reshape(-1, len(folds))


def of_own_fold(scores: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """From `(cases, folds * problems)` to each case's scores in the problems that left it out."""
    return scores.reshape(len(folds), folds.max() + 1, -1)[np.arange(len(folds)), folds]


def per_class(scores: np.ndarray, n_classes: int) -> np.ndarray:
    """From a column for each problem to one for each class."""
    return np.concatenate([-scores, scores], axis=-1) if n_classes == 2 else scores


def one_vs_rest_loss(scores: np.ndarray, target: Target) -> tuple[float, np.ndarray]:
    sign, weights = signs(target), target.weights[:, None]
    losses = np.logaddexp(0, -sign * scores)
    return float((weights * losses).sum()), weights * sign * np.expm1(-losses)


def minimize(
    objective: Objective,
    x: np.ndarray,
    precondition: Callable[[np.ndarray], np.ndarray],
    enough: Callable[[float], float],
    history: History,
) -> np.ndarray:
    """Preconditioned L-BFGS, until a step promises less than `enough(value)`.

    SciPy's takes no preconditioner, which here cuts the passes over the cases severalfold.
    """
    value, gradient = objective(x)
    for _ in range(_MAX_STEPS):
        direction, shares, scale = -gradient, [], 1.0
        if history:
            _, change, product = history[-1]
            scale = product / float(np.vdot(change, precondition(change)))
        for step, change, product in reversed(history):
            shares.append(float(np.vdot(step, direction)) / product)
            direction -= shares[-1] * change
        direction = scale * precondition(direction)
        for (step, change, product), share in zip(history, reversed(shares), strict=True):
            direction += (share - float(np.vdot(change, direction)) / product) * step

        slope, size = float(np.vdot(gradient, direction)), 1.0
        if -slope <= max(enough(value), 1e-12):
            return x
        while True:
            new_value, new_gradient = objective(x + size * direction)
            if new_value <= value + 1e-4 * size * slope:
                break
            if -size * slope < 1e-7 * value:  # What is left is rounding error.
                return x
            best = -slope * size / (2 * (new_value - value - size * slope))
            size *= min(max(best, 0.1), 0.5) if np.isfinite(best) else 0.1
        step, change = size * direction, new_gradient - gradient
        product = float(np.vdot(step, change))
        if product > 0:
            history.append((step, change, product))
        x, value, gradient = x + step, new_value, new_gradient
    warn("the regression did not converge; a smaller C would help")
    return x
