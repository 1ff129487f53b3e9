# forward
from muse._fitted.flash import BLOCK  # noqa: F401
from muse._fitted.flash import N_CASES  # noqa: F401
from muse._fitted.flash import N_STREAMS  # noqa: F401
from muse._fitted.flash import SYMBOL  # noqa: F401
from muse._fitted.flash import WORD  # noqa: F401
from muse._fitted.flash import encoded  # noqa: F401
from muse._fitted.flash import score_columns  # noqa: F401
from muse._fitted.flash import text_bytes  # noqa: F401
from muse._fitted.flash import FlashBudget as Room  # noqa: F401
