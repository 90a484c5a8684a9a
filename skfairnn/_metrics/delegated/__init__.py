"""The metrics that scikit-learn, SciPy or a user's function computes."""
