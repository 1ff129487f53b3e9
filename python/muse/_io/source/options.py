# forward
from muse._io.options import TABLE_OPTIONS, Options, listed  # noqa: F401
