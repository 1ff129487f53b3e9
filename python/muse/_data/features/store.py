# forward
from muse._parallel.features import FeatureChunk as Part  # noqa: F401
from muse._parallel.features import FeatureStore as Store  # noqa: F401
from muse._parallel.features import class_sums  # noqa: F401
