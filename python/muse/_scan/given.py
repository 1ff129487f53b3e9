# forward
from muse._scan.stream_input import StreamInput as Taker  # noqa: F401
from muse._scan.stream_input import as_rows  # noqa: F401
