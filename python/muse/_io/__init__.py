"""Files and data frames in, `Dataset` out.

`.ts`, ARFF, `.mat` and `.npz` files hold cases, and their readers build them directly. Everything
else becomes a `table.Table`, which `layouts.to_dataset` cuts into cases:

    opening -> decoding -> delimited, excel, parquet or frames -> table -> layouts -> Dataset
"""

from muse._io.files import DATA_SUFFIXES, read, read_grouped
from muse._io.frames import frame_to_cases, from_frame

__all__ = ["DATA_SUFFIXES", "frame_to_cases", "from_frame", "read", "read_grouped"]
