# forward
from muse._io.batches import batches, read_table, require_rows  # noqa: F401
