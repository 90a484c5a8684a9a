"""The face that scikit-learn sees: validation, labels, graphs and warnings."""
