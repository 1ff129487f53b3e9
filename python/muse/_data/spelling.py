# forward
from muse._data.labels import refuse_misspelt, respellings  # noqa: F401
from muse._data.recording import respelt  # noqa: F401
