# forward
from muse._io.tables.table import Column, Dialect, Table, concatenate  # noqa: F401
