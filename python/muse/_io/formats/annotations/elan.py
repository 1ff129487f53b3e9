# forward
from muse._io.labels.tools import elan_table as from_table  # noqa: F401
from muse._io.labels.tools import is_eaf as begins  # noqa: F401
from muse._io.labels.tools import read_eaf  # noqa: F401
