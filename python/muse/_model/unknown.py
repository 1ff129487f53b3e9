# forward
from muse._fitted.drift import checks_drift as is_wary  # noqa: F401
from muse._fitted.model import require_familiarity as require_gauge  # noqa: F401
from muse._fitted.model import why_no_familiarity as lack_of_gauge  # noqa: F401
from muse._fitted.novelty import MIN_FAMILIARITY as USUAL  # noqa: F401
from muse._fitted.novelty import UnknownRule as Unknown  # noqa: F401
