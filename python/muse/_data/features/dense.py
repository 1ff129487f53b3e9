# forward
from muse._parallel.features import DenseFeatures as Dense  # noqa: F401
