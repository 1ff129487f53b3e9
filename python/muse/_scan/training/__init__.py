"""From labelled recordings to a scanner.

`labelling` settles what the labels mean, `training_set` cuts the recordings into segments and
samples their rows, `context` learns the context's words, and `fit` does the rest.
"""
