# forward
from muse._io.labels.tools import bids_events as from_table  # noqa: F401
