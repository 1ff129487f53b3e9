# forward
from muse._scan.decoders import PathState as Past  # noqa: F401
from muse._scan.decoders import ViterbiDecoder as Path  # noqa: F401
