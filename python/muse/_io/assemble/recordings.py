# forward
from muse._io.read import read_whole  # noqa: F401
