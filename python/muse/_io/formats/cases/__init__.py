"""Formats that hold cut cases."""
