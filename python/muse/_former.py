# forward
from muse._migrate import install  # noqa: F401
