# forward
from muse._parallel.source import case_bytes, chunks, tile_bytes  # noqa: F401
