# forward
from muse._io.labels.tools import boris_events as from_table  # noqa: F401
