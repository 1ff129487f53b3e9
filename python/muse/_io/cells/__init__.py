"""Text to numbers, dates and keys, and the table that holds the columns."""
