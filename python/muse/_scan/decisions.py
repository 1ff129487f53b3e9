# forward
from muse._scan.segment import SegmentScanner as Decider  # noqa: F401
from muse._scan.segment import median_reach as steadying  # noqa: F401
