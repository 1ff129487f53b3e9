# forward
from muse._io.layouts import finished, to_dataset  # noqa: F401
