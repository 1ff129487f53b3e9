"""Working through cases in chunks, here or on a Dask cluster, and keeping their features."""
