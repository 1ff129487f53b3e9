# forward
from muse._scan.context import Context  # noqa: F401
from muse._scan.training.context import BoostingOptions as Recipe  # noqa: F401
