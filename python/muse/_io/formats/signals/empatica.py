# forward
from muse._io.formats.devices import with_stated_times  # noqa: F401
