# forward
from muse._io.labels.recordings import label_by_own, label_from_beside, label_rows, told_only  # noqa: F401
