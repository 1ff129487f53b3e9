# forward
from muse._inputs.arrays import as_cases, as_one_case, from_any_frame, refuse_recordings  # noqa: F401
from muse._inputs.arrays import check_axes as refuse_moments  # noqa: F401
from muse._inputs.frames import column_names, in_order  # noqa: F401
