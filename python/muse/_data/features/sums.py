# forward
from muse._parallel.features import ClassSums as Sums  # noqa: F401
from muse._parallel.features import FeatureStatistics as Statistics  # noqa: F401
