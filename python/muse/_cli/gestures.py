# forward
from muse._cli.demo import gestures, session  # noqa: F401
