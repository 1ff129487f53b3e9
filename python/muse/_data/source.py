# forward
from muse._parallel.source import CaseSource as LocalSource  # noqa: F401
from muse._parallel.source import CaseSource as Source  # noqa: F401
