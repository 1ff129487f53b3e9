"""Fitting a model to cases: `auto` leads the default preset, and `paper` the published one."""
