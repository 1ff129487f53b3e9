# forward
from muse._io.messages import (  # noqa: F401  # noqa: F401
    EXACT,
    LIMITS,
    check_size,
    check_unpacked,
    damage_reported,
    import_extra,
    pass_over,
    show,
    show_all,
)
