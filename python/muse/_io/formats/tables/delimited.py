# forward
from muse._io.tables.delimited import delimited_tables, text_tables  # noqa: F401
