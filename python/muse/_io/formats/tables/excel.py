# forward
from muse._io.tables.excel import sheet_tables  # noqa: F401
