# forward
from muse._inputs.arrays import check_axes as refuse_moments  # noqa: F401
