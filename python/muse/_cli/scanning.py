# forward
from muse._cli.scan import Streams as _Scans  # noqa: F401
