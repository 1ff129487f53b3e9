# forward
from muse._data.leakage import fingerprint, joined, name_fingerprint, without_label_copies  # noqa: F401
