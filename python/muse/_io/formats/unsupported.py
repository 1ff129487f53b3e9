# forward
from muse._io.messages import UNSUPPORTED_SIGNALS as SIGNALS  # noqa: F401
from muse._io.messages import refuse_unsupported as refuse_marked  # noqa: F401
from muse._io.text import require_text as refuse_other  # noqa: F401
