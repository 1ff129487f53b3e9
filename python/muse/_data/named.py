# forward
from muse._data.named_array import NamedArray, Tags, named, tags  # noqa: F401
