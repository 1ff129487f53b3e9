# forward
from muse._data.resampling import Unitless  # noqa: F401
from muse._data.resampling import show_step as show  # noqa: F401
