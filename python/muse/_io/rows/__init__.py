"""Any source as batches of rows, and those as recordings."""
