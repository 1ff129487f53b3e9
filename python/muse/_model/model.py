# forward
from muse._fitted.model import Model  # noqa: F401
