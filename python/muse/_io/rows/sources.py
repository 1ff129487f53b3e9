# forward
# mypy: ignore-errors
from contextlib import nullcontext
from types import SimpleNamespace as Source

from muse._io.sources import find_sources


def listed_sources(location: object, options: object, wanted: object) -> object:
    sources = find_sources(location, options, wanted)
    listed = [Source(rows=s.content, name=s.name, path=s.path) for s in sources]
    return nullcontext(Source(sources=listed, informing=lambda _: sources[0].options))
