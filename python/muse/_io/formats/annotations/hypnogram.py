# forward
from muse._io.labels.tools import hypnogram_table as from_table  # noqa: F401
from muse._io.labels.tools import is_hypnogram as begins  # noqa: F401
from muse._io.labels.tools import read_hypnogram as read_stages  # noqa: F401
