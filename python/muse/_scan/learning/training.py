# forward
from muse._scan.training.fit import _ROWS, _WINDOWS  # noqa: F401
