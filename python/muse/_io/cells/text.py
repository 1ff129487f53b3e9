# forward
from muse._io.tables.cells import TextColumn as Text  # noqa: F401
