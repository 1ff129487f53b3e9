"""Test vectors: what Python finds in the rows that c/self_test.inc makes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from muse._core import vector_rows
from muse._data.cases import clean
from muse._data.recording import Recording
from muse._export.structs import VECTOR
from muse._fitted.flash import N_CASES, N_STREAMS
from muse._fitted.model import Model
from muse._scan.detector import Detector
from muse._scan.result import scan
from muse._utils.job import plain_run
from muse._utils.messages import quietly

#: A stream goes on for this many decisions after the first has been settled, within so many rows.
_DECISIONS, _MOST_ROWS = 40, 1 << 20


def plan_vectors(n_rows: int, detector: Detector | None) -> np.ndarray:
    """Return the test vectors: cases of `n_rows` and shorter, and then a scanner's streams.

    The short cases leave some blocks without a window.
    """
    vectors = [(max(n_rows // 4**i, 1), False) for i in range(N_CASES)]
    if detector is not None:
        settings = detector.settings
        ahead = settings.context.layout.ahead if settings.context else 0
        longest = settings.span + (ahead + settings.decoder.reach + _DECISIONS) * settings.step
        vectors += [(min(longest, _MOST_ROWS) // 3**i + 1, True) for i in range(N_STREAMS)]
    return np.array(vectors, VECTOR)


def _stream_results(detector: Detector, X: np.ndarray) -> np.ndarray:
    """Return a stream's last log probabilities, and then a digest of its events."""
    # The runtime tells flat rows, but has no ranges to tell other unfamiliar ones by.
    detector = replace(detector, schema=replace(detector.schema, ranges=None))
    # The self-test does without any trigger, which would keep it from testing the rest.
    with quietly():
        found = scan(
            replace(detector, settings=replace(detector.settings, trigger=None)), Recording(X)
        )
    codes = found._codes()
    digest = sum((codes[e.start] + 1) * (e.stop - e.start) * e.probability for e in found.events)
    return np.append(np.log(np.maximum(found.probabilities[-1], 1e-12)), digest / X.shape[1])


def expected_results(
    struct: dict[str, Any], model: Model, detector: Detector | None
) -> Iterator[Any]:
    """Yield what the runtime must find in each test vector of a `muse_model` struct.

    For a case these are its scores, and then its familiarity or 0.
    """
    for vector, (n_rows, is_stream) in enumerate(struct["vectors"].tolist()):
        X = vector_rows(model.encoder.scaling, vector, n_rows, not struct["refuses_gaps"])
        if is_stream and detector:
            yield _stream_results(detector, X)
        else:
            series = clean(X.ravel(), np.full((1, len(X)), n_rows), [0], "interpolate")
            familiarity = model.appraise(series, plain_run())[0, -1] if struct["novelty"] else 0
            yield np.append(model.scores(series, plain_run()), familiarity)
