"""From labelled recordings to a scanner's classifier, context and smoothing."""
