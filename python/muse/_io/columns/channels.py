# forward
from muse._io.decision import BY_NAME, tell_left_out, with_channels  # noqa: F401
