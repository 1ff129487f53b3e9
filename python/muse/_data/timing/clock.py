# forward
from muse._data.clock import (
    DAY,  # noqa: F401
    Clock,  # noqa: F401
    as_floats,  # noqa: F401
    calendar_unit,  # noqa: F401
    epoch_unit,  # noqa: F401
    time_steps,  # noqa: F401
    unit_by_size,  # noqa: F401
)
