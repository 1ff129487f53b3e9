# forward
from muse._fitted.model import Model, log_softmax  # noqa: F401
