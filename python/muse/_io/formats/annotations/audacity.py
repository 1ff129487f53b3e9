# forward
from muse._io.labels.tools import audacity_line as label_line  # noqa: F401
from muse._io.labels.tools import audacity_table as from_table  # noqa: F401
from muse._io.labels.tools import is_audacity as begins  # noqa: F401
from muse._io.labels.tools import read_audacity as read_labels  # noqa: F401
