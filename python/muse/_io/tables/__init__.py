"""Delimited text, workbooks, Parquet and data frames, each read as a `Table`."""
