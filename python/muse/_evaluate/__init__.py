"""How well a classifier or a scanner does on labelled data that it has not seen."""
