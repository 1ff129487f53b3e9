"""Folds share out every class, keep units whole, and do not depend on the classes' numbers."""

import numpy as np
import pytest

from muse._data.folds import assign_folds, case_folds, class_counts


@pytest.mark.parametrize("seed", range(5))
def test_each_fold_gets_its_share_of_each_class_of_cases(seed):
    rng = np.random.default_rng(seed)
    classes = rng.choice(4, 103, p=[0.6, 0.2, 0.1, 0.1])
    counts = class_counts(case_folds(classes, 5, rng), classes)
    assert np.ptp(counts, axis=0).max() <= 1 and np.ptp(counts.sum(axis=1)) <= 1


def test_renumbering_the_classes_changes_no_fold():
    classes = np.random.default_rng(0).integers(0, 3, 50)
    first, second = (case_folds(x, 3, np.random.default_rng(1)) for x in (classes, 2 - classes))
    assert first.tolist() == second.tolist()


def test_many_groups_stay_whole():
    rng = np.random.default_rng(0)
    groups, classes = rng.integers(0, 100_000, 300_000), rng.integers(0, 3, 300_000)
    in_folds = class_counts(groups, case_folds(classes, 10, rng, groups))
    assert np.count_nonzero(in_folds, axis=1).max() == 1
    assert in_folds.sum(axis=0) == pytest.approx(30_000, rel=0.05)


def test_units_are_balanced_by_their_counts():
    counts = np.array([[60, 0], [20, 0], [20, 0], [20, 0], [0, 5], [0, 5]])
    folds = assign_folds(counts, 2)
    assert [counts[folds == fold].sum(axis=0).tolist() for fold in (0, 1)] == [[60, 5], [60, 5]]
