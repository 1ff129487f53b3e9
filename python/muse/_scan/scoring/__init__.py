"""How well a scanner does on labelled recordings."""
