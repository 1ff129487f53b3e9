"""scikit-learn, aeon and sktime, by their own checks."""

from collections import Counter

import numpy as np
import pytest
import sklearn
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import muse
from helpers import ragged, waves

X, y = waves(36)
RANDOM = {
    "check_sample_weight_equivalence_on_dense_data": (
        "it shuffles the cases and wants equal numbers, but folds and edges are drawn by position"
    ),
    "check_sample_weight_equivalence_on_sparse_data": (
        "scikit-learn 1.6.0 runs it even for an estimator whose tags refuse sparse input"
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "least"), [(muse.MuseClassifier, 53), (muse.MuseTransformer, 45)]
)
def test_check_estimator(preset, estimator, least):
    results = check_estimator(estimator(preset), expected_failed_checks=RANDOM, on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert Counter(r["status"] for r in results)["passed"] >= least


@pytest.mark.filterwarnings("ignore")
def test_check_estimator_on_the_regressor():
    results = check_estimator(muse.MuseRegressor(), expected_failed_checks=RANDOM, on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert Counter(r["status"] for r in results)["passed"] >= 50


@pytest.mark.parametrize("data", [X, ragged(X)], ids=["3-D", "unequal"])
def test_model_selection_and_pipelines(data):
    assert (
        cross_val_score(muse.MuseClassifier(), data, y, cv=3, scoring="roc_auc_ovr").mean() > 0.95
    )
    search = GridSearchCV(muse.MuseClassifier(), {"n_blocks": [1, 128]}, cv=3).fit(data, y)
    assert search.best_params_ == {"n_blocks": 128} and search.score(data, y) == 1
    pipeline = make_pipeline(muse.MuseTransformer(), RidgeClassifier())
    assert cross_val_score(pipeline, data, y, cv=3).mean() > 0.9
    assert len(pipeline.fit(data, y)[:-1].get_feature_names_out()) == pipeline[-1].n_features_in_
    assert "MuseTransformer" in pipeline._repr_html_()


def test_pipelines_with_metadata_routing():
    with sklearn.config_context(enable_metadata_routing=True):
        assert make_pipeline(muse.MuseClassifier()).fit(X, y).score(X, y) == 1
        assert cross_val_score(muse.MuseClassifier(), X, y, cv=2, params={}).mean() > 0.9


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_set_output(library):
    pd = pytest.importorskip("pandas")
    words = muse.MuseTransformer(n_blocks=8).fit(X, y)
    expected = words.transform(X).toarray()
    index = pd.MultiIndex.from_product([range(len(X)), range(X.shape[2])])
    for data in (X, pd.DataFrame(np.hstack(X).T, index)):
        frame = words.set_output(transform=library).transform(data)
        assert list(frame.columns) == words.get_feature_names_out().tolist()
        assert type(frame).__module__.startswith(library) and np.array_equal(frame, expected)


def test_notebooks_get_a_diagram():
    assert "n_blocks" in muse.MuseClassifier(n_blocks=8).fit(X, y)._repr_html_()


def test_unfitted(tmp_path):
    model = muse.MuseClassifier(n_blocks=5)
    assert repr(model) == "MuseClassifier(n_blocks=5)" and not hasattr(model, "classes_")
    for call in (lambda: model.explain(X[0]), model.top_words, lambda: model.save(tmp_path / "m")):
        with pytest.raises(NotFittedError):
            call()


@pytest.mark.filterwarnings("ignore")
def test_aeons_checks():
    checking = pytest.importorskip("aeon.testing.estimator_checking")
    from muse.aeon import MUSE

    results = checking.check_estimator(MUSE, raise_exceptions=True)
    assert set(results.values()) == {"PASSED"} and len(results) >= 20


@pytest.mark.filterwarnings("ignore")
def test_sktimes_checks():
    checking = pytest.importorskip("sktime.utils.estimator_checks")
    from muse.sktime import MUSE

    results = checking.check_estimator(MUSE, raise_exceptions=True, verbose=False)
    assert sum(outcome == "PASSED" for outcome in results.values()) >= 100


@pytest.mark.filterwarnings("ignore:interpolated")
@pytest.mark.parametrize("library", ["aeon", "sktime"])
def test_one_changed_line(library):
    theirs = pytest.importorskip(f"{library}.classification.dictionary_based").MUSE
    ours = pytest.importorskip(f"muse.{library}").MUSE
    model = ours(**{**theirs().get_params(), "random_state": 0})
    with pytest.warns(UserWarning, match="anova"):
        assert model.fit(X, y).score(X, y) == 1
    assert model.model_.preset == "paper" and model.model_.chi2_threshold == pytest.approx(
        3.84, abs=0.01
    )

    data = [case.copy() for case in ragged(X)]
    data[0][0, 3] = np.nan
    expected = muse.fit(data, y).predict_proba(data)
    if library == "sktime":
        data = [pytest.importorskip("pandas").DataFrame(case.T) for case in data]
    np.testing.assert_allclose(ours(random_state=0).fit(data, y).predict_proba(data), expected)
