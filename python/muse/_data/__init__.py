"""The data types: cases, data sets, recordings and labels, with their channels, gaps and clock."""
