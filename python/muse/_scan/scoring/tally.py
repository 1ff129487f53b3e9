# forward
from muse._evaluate.metrics import Counts as Tally  # noqa: F401
from muse._evaluate.metrics import Span as Spans  # noqa: F401
from muse._evaluate.metrics import confusion_matrix as confusion  # noqa: F401
from muse._evaluate.metrics import match_events as match  # noqa: F401
