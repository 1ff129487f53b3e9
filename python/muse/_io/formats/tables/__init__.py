"""Formats that hold a table of any layout."""
