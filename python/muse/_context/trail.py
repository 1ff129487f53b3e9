# forward
from muse._scan.context import HistoryPyramid as Trail  # noqa: F401
