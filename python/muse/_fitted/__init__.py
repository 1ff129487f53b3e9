"""What a fit leaves: the encoder, the weights, the checks on new input, and the model file."""
