"""The one clock, and all that follows from times: rates, breaks, and the rows of an interval."""
