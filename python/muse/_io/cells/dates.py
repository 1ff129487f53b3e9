# forward
from muse._io.tables.cells import Calendar, parse_dates  # noqa: F401
