# forward
from muse._io.text import Block, content_lines, is_binary, text_blocks  # noqa: F401
