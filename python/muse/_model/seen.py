# forward
from muse._fitted.fingerprints import Fingerprints as Seen  # noqa: F401
from muse._fitted.fingerprints import describe_test as method  # noqa: F401
