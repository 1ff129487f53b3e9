# forward
from muse._fitted.model import Fitted, Schema  # noqa: F401
