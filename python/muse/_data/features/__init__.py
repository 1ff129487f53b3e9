"""The features of training cases: as a fit holds them, their sums, and their store."""
