"""Paths, packed files and encodings, the caller's options, and the limits on size."""
