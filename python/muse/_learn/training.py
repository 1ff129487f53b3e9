# forward
from muse._fit.training import Training, survey  # noqa: F401
