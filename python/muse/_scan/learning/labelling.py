# forward
from muse._scan.training.labelling import MARK, Labelling, doubtful, slivers, title, widened  # noqa: F401
