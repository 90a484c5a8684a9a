"""Count the votes of a classifier."""

import numpy as np

from .._utils.typing import Array

#: For more, a count of every class for each query would be mostly zeros.
_CLASSES_A_VOTER = 4


def _class_groups(codes: Array) -> Array:
    """For each voter, a number that it shares with those of its query and class."""
    n_voters, n_classes = len(codes), codes.max() + 1
    queries = np.arange(codes.shape[1], dtype=np.int64)
    if n_classes <= _CLASSES_A_VOTER * n_voters:
        return codes + n_classes * queries
    order, parties = np.argsort(codes, axis=0, kind="stable"), np.empty_like(codes)
    opens = np.diff(np.take_along_axis(codes, order, axis=0), axis=0, prepend=-1) > 0
    numbers = opens.cumsum(axis=0) + n_voters * queries
    np.put_along_axis(parties, order, numbers, axis=0)
    return parties


def class_shares(codes: Array, weights: Array) -> Array:
    """For each voter, its class's share of the weight. One class leads in each row."""
    totals = np.einsum("ij->i", weights)
    codes, weights = codes.T.copy(), weights.T.copy()  # NumPy is slow along short rows
    parties = _class_groups(codes)
    votes = np.bincount(parties.ravel(), weights.ravel())[parties]
    shares = np.minimum(votes / np.where(totals > 0, totals, 1), 1)
    # Of tied classes, the one with the first voter is raised by the least amount.
    leading = (shares == shares.max(axis=0)) & (totals > 0)
    winning = codes == codes[leading.argmax(axis=0), np.arange(len(totals))]
    raised = winning & (leading & ~winning).any(axis=0)
    shares[raised] = np.nextafter(shares[raised], 1)
    return shares.T
