# forward
from muse._fitted.flash import rounded, rounded_scores  # noqa: F401
