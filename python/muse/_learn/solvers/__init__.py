"""Logistic regressions: through a Gram matrix for few cases, and in chunks for many."""
