"""Compute the loss of a prediction for many neighborhood sizes at once.

Each function gets the nearest rows of some *trial rows*, which are training rows that are
predicted from the others. The prediction at size k uses the k nearest rows. Its sums
extend those of the previous size, so all the sizes take one pass over the neighbors.
"""

from itertools import pairwise

import numpy as np

from .._utils.typing import Array
from .tally import class_groups


def brier_scores(
    true_codes: Array, neighbor_codes: Array, weights: Array, sizes: Array
) -> Array:
    """Return the Brier score: the summed squared errors of the class probabilities.

    Parameters
    ----------
    true_codes : ndarray of int of shape (n_trials,)
        The class of each trial row, as an index into the classes.
    neighbor_codes : ndarray of int of shape (n_trials, n_neighbors)
        The classes of its neighbors, nearest first.
    weights : ndarray of shape (n_trials, n_neighbors)
        The weight of each neighbor's vote.
    sizes : ndarray of int of shape (n_sizes,)
        Increasing numbers of neighbors. The last one is ``n_neighbors``.

    Returns
    -------
    losses : ndarray of shape (n_trials, n_sizes)
    """
    n_trials = len(true_codes)
    groups, n_groups = class_groups(np.vstack([true_codes, neighbor_codes.T]))
    true_groups = groups[0]
    neighbor_groups = groups[1:]

    votes = np.zeros(n_trials * n_groups)
    votes_by_trial = votes.reshape(n_trials, n_groups)  # a view
    losses = np.empty((n_trials, len(sizes)))
    for j, (start, stop) in enumerate(pairwise([0, *sizes])):
        new_groups = neighbor_groups[start:stop].ravel()
        new_weights = weights[:, start:stop].T.ravel()
        votes += np.bincount(new_groups, new_weights, minlength=len(votes))
        total_votes = _nonzero(votes_by_trial.sum(axis=1))
        shares = votes_by_trial / total_votes[:, None]
        true_shares = votes[true_groups] / total_votes
        # This is (1 - true share)**2 plus the squares of all the other shares.
        losses[:, j] = 1 - 2 * true_shares + np.einsum("ij,ij->i", shares, shares)
    return losses


def squared_errors(
    true_targets: Array, neighbor_targets: Array, weights: Array, sizes: Array
) -> Array:
    """Return the squared error of the weighted mean of the neighbors' targets.

    The arguments and the result are as for `brier_scores`, with numbers for classes.
    The targets must have the variance 1.
    """
    starts = np.append(0, sizes[:-1])
    errors = neighbor_targets - true_targets[:, None]
    error_sums = np.add.reduceat(weights * errors, starts, axis=1).cumsum(axis=1)
    total_weights = np.add.reduceat(weights, starts, axis=1).cumsum(axis=1)
    # Neighbors without weight predict nothing, which is as bad as guessing the mean.
    return np.where(total_weights > 0, (error_sums / _nonzero(total_weights)) ** 2, 1)


def _nonzero(total_weights: Array) -> Array:
    """Replace zeros by ones, so that a row without voters can be divided by its total."""
    return np.where(total_weights > 0, total_weights, 1)
