# forward
from muse._io.labels.label_studio import begins, from_table, read_export, region, task  # noqa: F401
