# forward
from muse._io.labels.interval_table import IntervalTable as Annotations  # noqa: F401
from muse._io.labels.interval_table import span_table  # noqa: F401
