# forward
from muse._inputs.frames import frame_to_cases, from_frame, from_frames  # noqa: F401
