"""Why a model says what it says: contributions, top words and plots."""
