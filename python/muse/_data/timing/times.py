# forward
from muse._data.times import (
    MINUTE,  # noqa: F401
    Times,  # noqa: F401
    TimeStep,  # noqa: F401
    case_steps,  # noqa: F401
    check_rate_fits,  # noqa: F401
    spread,  # noqa: F401
)
