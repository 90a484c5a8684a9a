"""Generated tables for the tests of the predictors, and a vote counted by hand."""

import numpy as np


def noisy(n_rows, noise, width=2, seed=0):
    """Rows, a smooth target with normal noise, and its sign as a class."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n_rows, width))
    y = np.sin(3 * X[:, 0]) + X[:, 1] + noise * rng.normal(size=n_rows)
    return X, y, (y > 0).astype(int)


def count_votes(distances, indices, codes, n_classes, weigh=None, class_weights=None):
    """The class probabilities that these voters give, padded or ragged."""
    probabilities = np.zeros((len(indices), n_classes))
    for shares, row_distances, rows in zip(
        probabilities, distances, indices, strict=True
    ):
        voter_codes = codes[rows[rows >= 0]]
        weights = np.ones(len(voter_codes))
        if weigh is not None:
            weights *= weigh(row_distances[rows >= 0])
        if class_weights is not None:
            weights *= class_weights[voter_codes]
        shares[:] = np.bincount(voter_codes, weights, n_classes) / weights.sum()
    return probabilities
