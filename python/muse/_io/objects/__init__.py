"""Arrays, frames, xarray and Dask, passed as X."""
