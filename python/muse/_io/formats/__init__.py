"""Readers of file formats other than tables and labels. `_io/registry.py` lists them all."""
