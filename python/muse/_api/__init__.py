"""What users hold: the classifier, the transformer and the adapters' base."""
