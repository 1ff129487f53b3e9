# forward
from muse._fitted.encoder import Encoder  # noqa: F401
