# forward
from muse._fitted.blocks import IS_SCALED  # noqa: F401
from muse._fitted.blocks import IS_SPECTRUM  # noqa: F401
from muse._fitted.blocks import PADDING  # noqa: F401
from muse._fitted.blocks import SIZE  # noqa: F401
from muse._fitted.blocks import SPACE  # noqa: F401
from muse._fitted.blocks import STEP  # noqa: F401
from muse._fitted.blocks import WINDOW  # noqa: F401
from muse._fitted.blocks import Blocks  # noqa: F401
from muse._fitted.blocks import all_keys  # noqa: F401
from muse._fitted.blocks import bin_centres  # noqa: F401
from muse._fitted.blocks import split_keys  # noqa: F401
from muse._fitted.blocks import BlockKind as Kind  # noqa: F401
