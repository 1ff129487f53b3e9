# forward
from muse._fitted.novelty import tempered  # noqa: F401
