"""From cases to a model: the presets, selection, losses, solvers and calibration."""
