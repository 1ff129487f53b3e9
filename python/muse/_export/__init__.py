"""From a fitted model to C. The hand-written runtime is in `c/`."""
