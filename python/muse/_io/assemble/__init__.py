"""Rows to cases or to recordings."""
