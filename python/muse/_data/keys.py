# forward
from muse._data.categorical import Categorical as Keys
from muse._data.categorical import combined, first_rows, typed  # noqa: F401
from muse._data.categorical import typed as label_array  # noqa: F401

NO_LABEL = ("", "?")
factorize = object_keys = Keys.of


def palette(labels: list[object]) -> Keys:
    return Keys.of([*labels, None]).loose()
