# forward
from muse._io.tables.header import MARKS  # noqa: F401
