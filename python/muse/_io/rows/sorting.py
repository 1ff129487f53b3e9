# forward
from muse._io.folders import is_blank, sort_out, subject_of  # noqa: F401
