"""From whatever a caller passes as X to cases: arrays, lists, frames and xarray."""
