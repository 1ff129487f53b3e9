"""What a fit leaves: blocks, the encoder, the weights, and the file that holds them."""

# The first release's pickles ask for `muse._model.Model`.
from muse._former import Record as Model  # noqa: F401
