"""The reduced model. It needs NumPy and scikit-rf alone."""
