# forward
from muse._io.labels.cases import attach_labels, count_labels, with_labels  # noqa: F401
