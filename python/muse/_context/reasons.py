# forward
from muse._scan.reasons import Reason, Reasons  # noqa: F401
