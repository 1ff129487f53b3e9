# forward
from muse._fit import auto, paper  # noqa: F401
