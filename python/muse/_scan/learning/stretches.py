# forward
from muse._data.folds import assign_folds as deal  # noqa: F401
