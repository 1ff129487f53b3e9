"""The recording builder."""

from muse._io.rows.samples import Part

RecordingChunk = Part
