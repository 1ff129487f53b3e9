# forward
from muse._io.tables.frames import (
    FRAME,  # noqa: F401
    column_of,  # noqa: F401
    frame_table,  # noqa: F401
    is_pandas,  # noqa: F401
    pandas_column,  # noqa: F401
    to_table,  # noqa: F401
    with_index,  # noqa: F401
    wrap,  # noqa: F401
)
