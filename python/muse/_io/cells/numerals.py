# forward
from muse._io.tables.cells import NotANumber, is_number, parse_number, parse_numbers  # noqa: F401
