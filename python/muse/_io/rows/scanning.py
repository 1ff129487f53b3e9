# forward
# mypy: ignore-errors
from muse._io.sources import RecordingSource


def estimate_rows(content: object, options: object) -> object:
    return RecordingSource(content, options).estimated_rows()


def file_parts(content: object, b: object) -> object:
    return RecordingSource(content, b.options, b.wanted, b.name, b.file, b.is_one_of_many).chunks()


live_parts = file_parts
