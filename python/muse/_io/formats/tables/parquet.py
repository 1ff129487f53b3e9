# forward
from muse._io.tables.frames import parquet_tables  # noqa: F401
