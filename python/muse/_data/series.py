# forward
from muse._data.cases import RaggedSeries as Series  # noqa: F401
from muse._data.cases import clean, plain_case  # noqa: F401
from muse._data.gaps import MARKS, far_marks, warn_of_gaps  # noqa: F401
