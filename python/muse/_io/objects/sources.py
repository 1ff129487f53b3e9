# forward
from muse._parallel.cluster import as_source  # noqa: F401
