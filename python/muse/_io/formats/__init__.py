"""A module for each format, and in `known` the table of them all."""
