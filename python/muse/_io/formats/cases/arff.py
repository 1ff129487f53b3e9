# forward
from muse._io.formats.arff import DIMENSION  # noqa: F401
