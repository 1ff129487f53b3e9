# forward
from muse._migrate import Record as Model  # noqa: F401
