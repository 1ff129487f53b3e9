# forward
from muse._io.formats.mne import (
    is_epochs,  # noqa: F401
    is_raw,  # noqa: F401
    mne_cases,  # noqa: F401
    raw_annotations,  # noqa: F401
    raw_tables,  # noqa: F401
)
