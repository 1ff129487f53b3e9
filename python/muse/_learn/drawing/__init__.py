"""Drawing the default preset's blocks: their recipe, and the channels and mixes that they read."""
