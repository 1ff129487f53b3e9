# forward
from muse._fitted.drift import MAX_CHECKED as MOST  # noqa: F401
from muse._fitted.drift import MIN_CHECKED as FEWEST  # noqa: F401
from muse._fitted.drift import SWING, UNFAMILIAR, sizes  # noqa: F401
from muse._fitted.drift import TrainingRanges as Ranges  # noqa: F401
from muse._fitted.drift import drift_error as refusal  # noqa: F401
