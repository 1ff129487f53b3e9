# forward
from muse._inputs.xarray import from_xarray, is_xarray  # noqa: F401
