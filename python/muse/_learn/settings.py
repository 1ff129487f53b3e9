# forward
from muse._fit.training import check_settings  # noqa: F401
