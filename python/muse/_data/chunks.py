# forward
from muse._parallel.chunks import case_bytes, chunks, tile_bytes  # noqa: F401
