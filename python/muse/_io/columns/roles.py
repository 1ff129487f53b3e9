# forward
from muse._io.column_names import position  # noqa: F401
from muse._io.roles import Roles, find_roles, with_date  # noqa: F401
