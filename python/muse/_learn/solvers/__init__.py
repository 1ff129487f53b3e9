# forward
from muse._fit import regression as chunks  # noqa: F401
