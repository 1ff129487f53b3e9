# forward
from muse._io.formats.case_lines import (
    check_padding,  # noqa: F401
    cut_cases,  # noqa: F401
)
