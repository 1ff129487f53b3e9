# forward
from muse._data.clock import (
    BURST_ROWS,  # noqa: F401
    BURST_STEP,  # noqa: F401
)
