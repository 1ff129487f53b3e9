"""`save FOLDER` fits models and keeps their answers. `check FOLDER` asks for them again."""

from __future__ import annotations

import pickle
import platform
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import muse
from muse._cli.demo import gestures, session

Answers = dict[str, np.ndarray]
#: These come from the scores through NumPy's `exp` and `log`, whose last bit depends on the CPU.
#: The tolerance is far below the last bit of the core's float32 sums.
_THROUGH_NUMPY, _TOLERANCE = ("probabilities", "familiarity"), 1e-12


def _jobs() -> dict[str, tuple[Any, Any]]:
    """Models and their input. 37 cases fill some tiles and leave one part empty."""
    train, ragged = gestures(60, seed=0), [np.array(case) for case in gestures(37, seed=1).X]
    holed = [case.copy() for case in ragged]
    holed[0][1, 20:30] = holed[1][2] = np.nan
    holed[2] = holed[2][:, :5]
    even, even_train = (np.array([case[:, :100] for case in X]) for X in (ragged, train.X))
    recordings = [session(12, seed) for seed in range(3)]
    recording = session(8, seed=3)
    recording.X[:, 700:760] = np.nan
    paper: dict[str, Any] = {"preset": "paper", "window_lengths": [4, 9, 30, 64]}
    return {
        "auto, ragged": (muse.fit(train), holed),
        "auto, one length": (muse.fit(even_train, train.y), even),
        "auto, two classes": (muse.fit(even_train, np.asarray(train.y) == "wave"), even),
        "auto, size limit": (muse.fit(train, size_limit="32kB"), ragged),
        "paper, ragged": (muse.fit(train, **paper), holed),
        "paper, one length": (muse.fit(even_train, train.y, **paper), even),
        "scanner": (muse.fit_scanner(recordings, background="none"), recording),
    }


def _of_classifier(model: muse.MuseClassifier, X: Any) -> Answers:
    alone = [model.decision_function(X[i : i + 1]) for i in range(len(X))]
    return {
        "scores of a batch": model.decision_function(X),
        "scores of one case at a time": np.concatenate(alone),
        "labels": model.predict(X).astype(str),
        "probabilities": model.predict_proba(X),
    }


def _of_scanner(scanner: muse.Scanner, recording: muse.Recording) -> Answers:
    def spans(events: list[muse.Event]) -> np.ndarray:
        return np.array([(str(event.label), event.start, event.stop) for event in events])

    scan, stream = scanner.scan(recording), scanner.stream()
    pushes = (stream.push(recording[i : i + 7]) for i in range(0, recording.X.shape[1], 7))
    return {
        "events": spans(scan.events),
        "events of a stream": spans([event for own in pushes for event in own] + stream.close()),
        "labels": scan.labels.astype(str),
        "probabilities": scan.probabilities,
        "familiarity": scan.familiarity,
    }


def _answers(path: Path, given: Any) -> Answers:
    model: Any = muse.load(path)
    return (_of_scanner if isinstance(model, muse.Scanner) else _of_classifier)(model, given)


def save(folder: Path) -> None:
    kept = {}
    for name, (model, given) in _jobs().items():
        model.save(folder / f"{name}.muse")
        kept[name] = given, _answers(folder / f"{name}.muse", given)
    (folder / "answers.pickle").write_bytes(pickle.dumps((platform.machine(), kept)))


def _verdict(what: str, found: np.ndarray, wanted: np.ndarray) -> tuple[bool, str]:
    if not wanted.size or (found.shape, found.dtype) != (wanted.shape, wanted.dtype):
        return False, f"{found.dtype} {found.shape} against {wanted.dtype} {wanted.shape}"
    if found.tobytes() == wanted.tobytes():
        return True, "the same bits"
    if what in _THROUGH_NUMPY and np.allclose(found, wanted, _TOLERANCE, 0, equal_nan=True):
        return True, f"the same to {_TOLERANCE:g}"
    return False, f"{np.sum(found != wanted)} of {wanted.size} DIFFER"


def check(folder: Path) -> None:
    machine, kept = pickle.loads((folder / "answers.pickle").read_bytes())
    if machine == platform.machine():
        raise SystemExit(f"the models were saved on {machine} too, so this would show nothing")
    n_wrong = 0
    for name, (given, wanted) in kept.items():
        for what, found in _answers(folder / f"{name}.muse", given).items():
            is_right, verdict = _verdict(what, found, wanted[what])
            print(f"{name}, {what}: {verdict}")
            n_wrong += not is_right
    if n_wrong:
        raise SystemExit(f"{n_wrong} answers on {platform.machine()} are not those on {machine}")
    print(f"{len(kept)} models saved on {machine} answer the same on {platform.machine()}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # The holes in the input are meant.
    {"save": save, "check": check}[sys.argv[1]](Path(sys.argv[2]))
