# forward
from muse._io.recordings import RecordingBuilder as Sampler  # noqa: F401
from muse._io.recordings import RecordingChunk as Part  # noqa: F401
