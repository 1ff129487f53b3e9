# forward
from muse._io.roles import read_times  # noqa: F401
