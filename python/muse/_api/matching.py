# forward
from muse._inputs.matching import aligned, is_reordered, labels_of  # noqa: F401
