# forward
from muse._fitted.container import MAGIC, read, require, write  # noqa: F401
