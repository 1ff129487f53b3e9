"""A fitted scanner as a scan uses it: its settings, the windows that they give, and its model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from muse import _core
from muse._data.categorical import listed
from muse._data.gaps import fill_gaps
from muse._data.labels import as_text, class_numbers
from muse._data.resampling import resample
from muse._data.tracks import Track
from muse._fitted.model import Schema
from muse._fitted.model_file import Saved, require
from muse._fitted.novelty import UnknownRule
from muse._scan.context import Context, ContextLayout, ContextTracker
from muse._scan.decoders import Decoder, read_decoder
from muse._utils.checks import check_choice, check_integer, check_number, refuse

MAX_SPAN, MAX_LOOKAHEAD = 1 << 24, 1 << 48
UNLABELLED = ("background", "ignore")
#: Fewer rows than this may stand still by chance.
_BRIEF_STILLNESS = 16
#: Fewer decisions than this are not worth a second thread.
_FEW_DECISIONS = 1024
#: For a trigger, C keeps a bit for each of so many latest rows. They must span delay and margin.
_TRIGGER_ROWS = 64


@dataclass(frozen=True)
class WindowGrid:
    """Which rows each decision labels and sees, in the caller's rows.

    Decision `k` of a segment labels the rows from `k * step` to `(k + 1) * step`. Each `stride`
    decisions share a window of `span` rows. The window is centred on their rows, or as near to that
    as the ends of the segment and the `wait` allow.
    """

    span: int
    step: int
    stride: int
    #: A window ends at most this many rows after its first decision starts.
    wait: int
    #: The span at the model's rate, and how many of the caller's rows make one of the model's.
    model_span: int
    ratio: float

    @property
    def hop(self) -> int:
        """The rows from one window to the next."""
        return self.stride * self.step

    @property
    def lead(self) -> int:
        """How many rows a window starts before its first decision."""
        return max((self.span - self.hop) // 2, self.span - self.wait)

    def starts(self, windows: Any, n_rows: Any) -> Any:
        """Return the first rows of the windows with these numbers, in a segment of `n_rows`.

        A window that cannot wait for a whole span starts before the segment, at a negative row.
        """
        centred = windows * self.hop - self.lead
        return np.maximum(np.minimum(centred, n_rows - self.span), self.wait - self.span)

    def count_ready(self, n_rows: int) -> int:
        """Return how many windows are complete after `n_rows`, whatever rows follow."""
        return 0 if n_rows < self.wait else (n_rows - self.span + self.lead) // self.hop + 1

    def cut(self, X: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `(windows, channels, time)` as the model reads them, and which are mostly empty.

        A signal that is shorter than the span is taken whole. Before it, its first row repeats.
        """
        if (early := -starts[0]) > 0:
            X, starts = np.pad(X, [(0, 0), (early, 0)], "edge"), starts + early
        views = sliding_window_view(X, min(self.span, X.shape[1]), axis=1).swapaxes(0, 1)
        windows, is_blank = np.ascontiguousarray(views[starts], float), np.zeros(len(starts), bool)
        if np.isnan(X).any():
            is_blank = empty_rows(windows).mean(axis=1) > 0.5
            fill_gaps(windows)
            windows[is_blank] = 0
        return resample(windows, self.ratio)[..., : self.model_span], is_blank


@dataclass(frozen=True)
class ScannerSettings:
    """What a scanner has beside its classifier. Lengths are rows at the training data's rate."""

    span: int
    step: int
    decoder: Decoder
    #: The number of the class that makes no events.
    background: int | None = None
    unlabelled: str = "background"
    #: How many decisions share one window.
    stride: int = 1
    #: The most rows that a stream may wait, if the caller set a bound.
    lookahead: int | None = None
    context: Context | None = None
    #: The most consecutive training rows in which no channel moved. None if that is not known.
    flat: int | None = None
    #: For each class, the length that its marks of one row were given in training, or 0.
    marks: tuple[int, ...] = ()
    #: Which labels are the scanner's, if it was fitted on named tracks.
    track: Track | None = None
    #: A trigger's `(channels, 3)` bounds, as `_core.waking_rows` takes them.
    trigger: list[list[float]] | None = None

    @property
    def margin(self) -> int:
        """An event's rows are nearer than this to one that wakes a trigger. 0 if none can serve."""
        if not self.context or self.step > 1 or self.lookahead:
            return 0
        grid, layout, block = self.grid(), self.context.layout, _core.TRIGGER_BLOCK
        margin = layout.ahead + self.decoder.reach
        fits = margin + self.delay(grid) < _TRIGGER_ROWS and layout.back <= 2 * block
        return margin if fits and not block % grid.hop else 0

    def grid(self, ratio: float = 1) -> WindowGrid:
        """Return the windows for rows of which `ratio` make one of the model's."""
        span = wait = math.ceil((self.span - 1) * ratio - 1e-6) + 1
        step = min(max(round(self.step * ratio), 1), span)
        stride = max(min(round(self.stride * min(self.step * ratio, 1)), span // step), 1)
        if self.lookahead:
            rows_left = int((self.lookahead - self.decoder.reach * self.step) * ratio)
            wait = min(max(rows_left, stride * step), span)
        return WindowGrid(span, step, stride, wait, self.span, ratio)

    def tracker(self, grid: WindowGrid) -> ContextTracker | None:
        """Return a new context tracker for a segment, or None if the scanner has no context."""
        return ContextTracker(self.context.layout, grid.step, grid.ratio) if self.context else None

    def delay(self, grid: WindowGrid) -> int:
        """Return the most rows from the start of a decision until it is final."""
        tracker = self.tracker(grid)
        wait = max(grid.span - grid.lead, tracker.wait if tracker else 0)
        return max(grid.wait, wait + self.decoder.reach * grid.step)

    def added_to(self, saved: Saved) -> Saved:
        """Return what a scanner's model file holds, given what its classifier's would."""
        fields, arrays = vars(self) | {"smoothing": vars(self.decoder)}, {}
        fields["track"] = self.track and vars(self.track)
        del fields["decoder"]
        if self.context:
            layout = self.context.layout
            fields["context"] = {"back": layout.back, "ahead": layout.ahead}
            arrays = self.context.arrays()
        return replace(saved, scanner=fields, context=arrays)

    @classmethod
    def read(cls, saved: Saved) -> ScannerSettings:
        """Return the settings in a model file, or raise a KeyError, TypeError or ValueError."""
        fields: Any = saved.scanner

        def optional(name: str, low: int, high: float) -> int | None:
            return None if fields[name] is None else check_integer(name, fields[name], low, high)

        n_classes, context = len(saved.fitted.schema.classes), None
        decoder = read_decoder(fields["smoothing"], n_classes)
        span = check_integer("span", fields["span"], 1, MAX_SPAN)
        step = check_integer("step", fields["step"], 1, span)
        if (lengths := fields["context"]) is not None:
            back = check_integer("back", lengths["back"], 1, _core.MAX_REACH)
            ahead = check_integer("ahead", lengths["ahead"], 1, back)
            words = dict(saved.context)
            context = Context(ContextLayout(words.pop("scaling"), step, back, ahead), **words)
            context.validate()
        require(len(fields["marks"]) in (0, n_classes), "marks does not match the classes")
        settings = cls(
            span,
            step,
            decoder,
            optional("background", 0, n_classes - 1),
            check_choice("unlabelled", fields["unlabelled"], UNLABELLED),
            check_integer("stride", fields["stride"], 1, span // step),
            optional("lookahead", (decoder.reach + 1) * step, MAX_LOOKAHEAD),
            context,
            optional("flat", 0, math.inf),
            tuple(check_integer("marks", width, 0, MAX_SPAN) for width in fields["marks"]),
            fields.get("track") and Track.read(fields["track"]),
        )
        if fields.get("trigger") is None:
            return settings
        bounds = np.array(fields["trigger"], float)
        fits = bounds.shape == (saved.fitted.schema.n_channels, 3) and np.isfinite(bounds).all()
        require(fits and settings.margin, "its trigger does not fit it")
        return replace(settings, trigger=bounds.tolist())


@dataclass(frozen=True)
class Detector:
    """A scanner's settings, its classifier of windows, and the options of one scan."""

    schema: Schema
    settings: ScannerSettings
    #: A fitted `Learner` that takes `(windows, channels, time)` and refuses none of them.
    classifier: Any
    #: The user's parameters of these names.
    missing: str
    channels_last: bool
    #: Whether the classifier has a novelty model, and so can tell a familiarity.
    has_novelty: bool
    #: Whether the drift check is on, so that rows unlike all training data get no label.
    checks_drift: bool = False
    #: The label for unfamiliar rows, if the caller gave one.
    unknown: UnknownRule | None = None
    #: For each class, the caller's factor on its odds. The settings' decoder includes them.
    factors: Any = 1

    @property
    def classes(self) -> np.ndarray:
        """What a decision's code stands for: the model's classes, and any label for the unknown."""
        return self.unknown.labels if self.unknown else self.schema.classes

    @property
    def labels(self) -> list[Any]:
        """`classes` as Python's own objects."""
        return listed(self.classes)

    @property
    def background(self) -> Any:
        """The label that makes no events, or None."""
        return None if self.settings.background is None else self.labels[self.settings.background]

    @property
    def track(self) -> Track:
        """Which of a recording's labels are this scanner's."""
        if self.settings.track:
            return self.settings.track
        background = self.background
        return Track(
            classes=tuple(as_text(k) for k in listed(self.schema.classes) if k != background)
        )

    @property
    def trigger(self) -> list[list[float]] | None:
        """The trigger's bounds, unless `unknown` needs the familiarity of quiet rows too."""
        return None if self.unknown else self.settings.trigger

    @property
    def name(self) -> str | None:
        """The name of the scanner's track, if it has one."""
        return self.settings.track.name if self.settings.track else None

    def with_familiarity(self) -> Detector:
        """Return a detector that measures the familiarity, but labels every row by its class."""
        return replace(self, unknown=UnknownRule(self.classes, 0, least=0), checks_drift=False)

    def with_sensitivity(self, sensitivity: Any) -> Detector:
        """Return a detector with a factor on the odds of some classes, or of all events."""
        factors, background = np.ones(len(self.schema.classes)), self.settings.background
        if not isinstance(sensitivity, Mapping):
            if background is None:
                rule = "a factor for each class by its label, since the scanner has no background"
                refuse("sensitivity", rule, sensitivity)
            sensitivity = dict.fromkeys(np.delete(self.schema.classes, background), sensitivity)
        for label, factor in sensitivity.items():
            if (code := class_numbers([label], self.schema.classes)[0]) < 0:
                refuse("a class in sensitivity", f"one of {listed(self.schema.classes)}", label)
            factors[code] = check_number("sensitivity", factor, 1e-6, 1e6)
        settings = replace(self.settings, decoder=self.settings.decoder.tilted(factors))
        return replace(self, settings=settings, factors=factors)

    def run(self, n_decisions: int) -> _core.Run:
        """Return the threads for the core's work on so many decisions."""
        return self.classifier._job(n_decisions // _FEW_DECISIONS).run

    def longest_stillness(self, grid: WindowGrid) -> float:
        """Return the most rows that may stand still and keep their label."""
        if self.settings.flat is None or not self.checks_drift:
            return math.inf
        return max(2 * self.settings.flat * grid.ratio, grid.span // 2, _BRIEF_STILLNESS)


def empty_rows(X: np.ndarray) -> np.ndarray:
    """Return which rows of `(..., channels, time)` have no value in any channel."""
    return np.isnan(X).all(axis=-2)


def first_gap(X: np.ndarray, missing: str, first_row: int = 0) -> int | None:
    """Return the first row that misses a value, if any. The rows of X count from `first_row`.

    Infinity raises a ValueError, and so does a gap if `missing` is "error".
    """
    if np.isfinite(X).all():
        return None
    is_infinite = np.isinf(X)
    row, channel = divmod((is_infinite if is_infinite.any() else np.isnan(X)).T.argmax(), len(X))
    place = f"row {first_row + row}, channel {channel}"
    if is_infinite.any():
        raise ValueError(
            f"X holds infinity at {place}; expected finite values, or NaN for missing ones"
        )
    if missing == "error":
        raise ValueError(f'X has a gap (NaN) at {place}; fill it, or pass missing="interpolate"')
    return first_row + row
