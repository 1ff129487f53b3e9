# forward
from muse._scan.reasons import Reason  # noqa: F401
