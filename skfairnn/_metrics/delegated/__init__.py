"""The metrics that are not compiled here: scikit-learn, SciPy or a user computes them."""
