"""A fitted scanner as a scan uses it: its settings, its model, and the options of the scan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from muse import _core
from muse._data.cases import RaggedSeries
from muse._data.categorical import listed
from muse._data.clock import Clock
from muse._data.labels import as_text, class_numbers
from muse._data.resampling import warn_of_resampling
from muse._data.tracks import Track
from muse._fitted.model import Schema
from muse._fitted.model_file import Saved, require
from muse._fitted.novelty import UnknownRule
from muse._scan.context import Context, ContextLayout
from muse._scan.decisions import Event
from muse._scan.decoders import Decoder, read_decoder
from muse._utils.checks import check_choice, check_integer, check_number, refuse
from muse._utils.messages import kept_warnings, once, warn

MAX_SPAN, MAX_LOOKAHEAD = 1 << 24, 1 << 48
UNLABELLED = ("background", "ignore")
#: For a trigger, C keeps a bit for each of so many latest rows. They must span delay and margin.
_TRIGGER_ROWS = 64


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
        fits = margin + grid.delay < _TRIGGER_ROWS and layout.back <= 2 * block
        return margin if fits and not block % grid.hop else 0

    @property
    def lengths(self) -> Any:
        """The lengths as the core takes them."""
        ahead = self.context.layout.ahead if self.context else 0
        return self.span, self.step, self.stride, self.lookahead, self.decoder.reach, ahead

    def grid(self) -> _core.Grid:
        """Return the windows for rows at the model's rate."""
        return _core.Grid(self.lengths, 1)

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
    """A scanner's settings, its classifier of windows, and the options of one scan.

    The core's stream reads its attributes, and calls the methods from `ratio` on.
    """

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

    @cached_property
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

    @cached_property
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

    @property
    def range_table(self) -> np.ndarray | None:
        """How large the training data's values were, if that is known."""
        return self.schema.ranges.table if self.schema.ranges else None

    def ratio(self, fields: Any) -> tuple[float, list[str]]:
        """Return how many rows by a segment's clock make one of the model's, and any warnings."""
        clock, wanted = Clock.from_core(fields), self.schema.time_step
        with kept_warnings() as kept, once():  # The stream gives them, and only once.
            try:
                ratio = clock.ratio(wanted)
            except ValueError as error:
                # Refusing would strand the rows, and with them every event that is still to come.
                return 1, [f"{error}; meanwhile, rows are taken to come at the model's rate"]
            if ratio != 1 and clock.time_step and wanted:
                warn_of_resampling(clock.time_step, wanted, "the recording")
        return ratio, [message for message, _ in kept]

    def classify(self, windows: Any, with_familiarity: bool, run: _core.Run) -> np.ndarray:
        """Return each window's probabilities, and after them any familiarity."""
        model, series = self.classifier._fitted.model, RaggedSeries(*windows)
        if with_familiarity:
            return model.appraise(series, run)
        return model.probabilities(model.scores(series, run))

    def describe_drift(self, sizes: np.ndarray, familiarity: np.ndarray) -> str | None:
        """Return what makes spans of these `(spans, channels * 3)` sizes unlike training data."""
        ranges: Any = self.schema.ranges
        sizes = sizes.reshape(len(sizes), -1, 3).T
        return ranges.describe_drift(
            sizes, self.schema.names, familiarity.copy if self.has_novelty else None
        )

    def event(self, code: int, *fields: Any) -> Event:
        return Event(self.labels[code], *fields, track=self.name)

    warn = staticmethod(warn)
