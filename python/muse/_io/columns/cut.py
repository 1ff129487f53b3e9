# forward
from muse._io.row_groups import Cases  # noqa: F401
from muse._io.row_groups import RowGroups as Cut  # noqa: F401
