# forward
from muse._io.registry import (
    CASE_SUFFIXES,  # noqa: F401
    FORMATS,  # noqa: F401
    PARQUET,  # noqa: F401
    ROW_SUFFIXES,  # noqa: F401
    SOUND,  # noqa: F401
    TABLE_SUFFIXES,  # noqa: F401
    TEXT,  # noqa: F401
    WORKBOOK,  # noqa: F401
    Format,  # noqa: F401
    by_suffix,  # noqa: F401
    format_of,  # noqa: F401
    has_labels,  # noqa: F401
    has_rows,  # noqa: F401
    has_signal,  # noqa: F401
)
