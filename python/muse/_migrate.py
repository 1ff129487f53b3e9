"""Bringing the files and pickles of earlier releases up to today's model format.

Model files and estimators are migrated here, and so are the private names in any pickle. `import
muse` imports this module, so NumPy is imported only where it is used. docs/model-format.md lists
what each format lacks.
"""

from __future__ import annotations

import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

#: A model file's JSON header, or its arrays by their names in the file.
Fields = dict[str, Any]

#: The private modules that old pickles name, and where each of their names is now. A row is only
#: used if its module no longer exists. A package needs a row of its own, which may be empty.
_ALIASES = {
    # Format 1
    "muse._blocks": {"Blocks": "muse._migrate:Record", "Encoder": "muse._migrate:Record"},
    "muse._classifier": {
        "MuseClassifier": "muse:MuseClassifier",
        "fit": "muse:fit",
        "load": "muse:load",
    },
    "muse._dataset": {"Dataset": "muse:Dataset", "named": "muse._data.named_array:named"},
    "muse._estimator": {"Schema": "muse._migrate:Record"},
    "muse._explanation": {"Explanation": "muse:Explanation"},
    "muse._model": {"Model": "muse._migrate:Record"},
    "muse._transformer": {"MuseTransformer": "muse:MuseTransformer"},
    "muse._words": {"Word": "muse:Word"},
    # Format 2
    "muse._data.named": {"named": "muse._data.named_array:named"},
    "muse._data.steps": {"Unitless": "muse:Unitless"},
    "muse._explain.explanation": {"Explanation": "muse:Explanation"},
    "muse._explain.pitches": {"Pitch": "muse:Pitch"},
    "muse._explain.top_words": {"Word": "muse:Word"},
    # Format 3
    "muse._api.classifier": {"fit": "muse:fit"},
    "muse._api.loading": {"load": "muse:load"},
    "muse._context": {},
    "muse._context.reasons": {"Reasons": "muse:Reasons"},
    "muse._io.objects": {},
    "muse._io.objects.frames": {"from_frame": "muse:from_frame"},
}


def _from_format_1(header: Fields, arrays: Fields) -> None:
    """Format 1 has no scanners, time steps or mixes, and only plain blocks."""
    import numpy as np

    header.update(scanner=None, table_columns=None, time_step=None, time_unit_known=True)
    arrays["forms"] = np.tile(np.array([0, 1, 0], np.uint32), (len(arrays["table"]), 1))
    arrays["mixes"] = np.zeros((0, len(arrays["scaling"])), np.float32)


def _from_format_2(header: Fields, arrays: Fields) -> None:
    """Format 2's scanners have no context, and a window for every decision."""
    if header["scanner"]:
        header["scanner"].update(stride=1, lookahead=None, unlabelled="background", context=None)


def _from_format_3(header: Fields, arrays: Fields) -> None:
    """Format 3 never tempers probabilities, and remembers nothing of how its data was read."""
    header.update(tempers=False, reading={})
    if header["scanner"]:
        # If some channel's lowest ordinary swing is above 0, hardly any training case was flat.
        always_moved = "ranges_table" in arrays and arrays["ranges_table"][1, :, 0].any()
        header["scanner"].update(flat=0 if always_moved else None, marks=[])


def upgrade(version: int, header: Fields, arrays: Fields) -> None:
    """Change the header and arrays of this format version, in place, to today's."""
    for step in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
        step(header, arrays)


class Record:
    """Stands for any private class in a pickle of format 1, and holds its fields."""

    def __init__(self, *values: Any) -> None:
        """Encoders gave their four fields by position, and models their six."""
        encoder = "preset", "scaling", "blocks", "keys"
        model = "encoder", "weights", "intercept", "means", "deviations", "stand_ins"
        vars(self).update(zip(encoder if len(values) == 4 else model, values, strict=True))


def unpack_records(
    schema: Any, learned: Any, chosen: Fields | None = None
) -> tuple[Fields, Fields]:
    """Return the header and arrays of format 1, from the records that its estimators pickled.

    A classifier has `learned` a model. A transformer has only an encoder, and so gets no weights.
    """
    import numpy as np

    encoder, classes = getattr(learned, "encoder", learned), schema.classes
    zeros = np.zeros(len(encoder.keys), np.float32)
    unweighted = dict.fromkeys(["means", "deviations", "stand_ins"], zeros)
    unweighted.update(weights=zeros[:, None][:, :0], intercept=zeros[:0])
    fields = unweighted | vars(schema) | vars(encoder.blocks) | vars(encoder) | vars(learned)
    dtype = classes.dtype.kind if classes.dtype.kind in "US" else classes.dtype
    described = {"dtype": dtype, "values": classes.tolist()}
    return fields | {"classes": described, "params": {}, "chosen": chosen or {}}, fields


class _AliasImporter:
    """Makes a module of `_ALIASES` when a pickle asks for it."""

    def find_spec(self: Any, name: str, path: Any, target: object = None) -> ModuleSpec | None:
        if name not in _ALIASES:
            return None
        # An upgrade can leave a folder of cached files behind, which has no origin.
        spec = PathFinder.find_spec(name, path)
        return spec if spec and spec.origin else ModuleSpec(name, self, is_package=True)

    def create_module(self, spec: ModuleSpec) -> None:
        """Python then makes an ordinary, empty module."""

    def exec_module(self, module: ModuleType) -> None:
        from pkgutil import resolve_name

        for name, home in _ALIASES[module.__name__].items():
            setattr(module, name, resolve_name(home))


def install() -> None:
    """Let old pickles import the private modules that they name."""
    sys.meta_path.insert(0, _AliasImporter())
