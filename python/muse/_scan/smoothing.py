# forward
from muse._scan.decoders import HmmDecoder as Smoothing  # noqa: F401
