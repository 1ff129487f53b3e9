"""Cases and labels, and where they are: in memory, on disk or on a cluster."""
