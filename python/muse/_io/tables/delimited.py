"""CSV and its relatives, and JSON Lines. The core finds their layout and splits their rows."""

from __future__ import annotations

from collections.abc import Iterator

from muse._core import TableReader
from muse._io.files import File, bids_sidecar
from muse._io.messages import pass_over
from muse._io.options import listed
from muse._io.tables.table import Reading, Table
from muse._io.text import text_blocks
from muse._utils.messages import warn


def text_tables(file: File, reading: Reading) -> Iterator[Table]:
    """Yield a table for each block of a text file."""
    return delimited_tables(str(file), file.chunks(reading.is_whole), reading, bids_sidecar(file))


def delimited_tables(
    source: str, chunks: Iterator[bytes], reading: Reading, sidecar: str = ""
) -> Iterator[Table]:
    """Yield a table for each block of lines in some bytes."""
    options, reader = reading.options, table_reader(source, reading, sidecar)
    blocks = text_blocks(
        source, chunks, options.encoding, reading.is_live, options.stated("encoding")
    )
    while fields := reader.read(blocks):
        yield Table(source, reading=reading, **fields)


def table_reader(source: str, reading: Reading, sidecar: str = "") -> TableReader:
    """Return the core's reader of one text or sheet. `rust/text/reader.rs` explains the hints."""
    options = reading.options
    keys = map(options.stated, ("id", "label", "group", "kind"))
    hints = {
        "header": options.header,
        "has_no_header": options.header is False,
        "may_have_header": reading.headed,
        "separator": options.separator,
        "remembered_separator": options.stated("separator"),
        "decimal": options.decimal,
        "named": [*options.column_names(), *options.wanted],
        "keys": [name for key in keys for name in listed(key)],
        "has_named_time": listed(options.time),
        "holds_labels": options.labels is not None and not options.is_log,
        "is_log": options.is_log,
        "is_live": reading.is_live,
        "is_whole": reading.is_whole,
        "sidecar": sidecar,
    }
    return TableReader(source, hints, warn, pass_over)
