# forward
from muse._io.labels.reading import own_annotations  # noqa: F401
