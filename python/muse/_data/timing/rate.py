# forward
from muse._data.resampling import (
    Resampler,  # noqa: F401
    check_rate,  # noqa: F401
    check_step,  # noqa: F401
    resample,  # noqa: F401
    resampled_length,  # noqa: F401
    step_ratio,  # noqa: F401
    usual_step,  # noqa: F401
)
from muse._data.resampling import warn_of_resampling as tell_of_resampling  # noqa: F401
