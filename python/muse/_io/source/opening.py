# forward
from muse._io.files import BLOCK, File, is_path, on_disk, opened, to_path, without  # noqa: F401
