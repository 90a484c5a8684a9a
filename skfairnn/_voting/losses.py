"""Compute the leave-one-out loss of many neighborhood sizes and priors at once.

Each loss has the shape (n_trials, n_sizes, n_prior_weights).
"""

from typing import NamedTuple

import numpy as np

from .._search.draws import Draws
from .._utils.typing import Array
from .taper import Ties


class TrialVotes(NamedTuple):
    """The nearest rows of some trial rows, and how much they count at each size."""

    trial_rows: Array
    nearest: Draws
    sizes: Array
    #: The weight of each rank at each size, of shape (n_neighbors, n_sizes).
    rank_weights: Array
    #: The ties whose rows share their weights, or None if they do not.
    ties: Ties | None

    def _sums(self, values: Array) -> Array:
        if self.ties is not None:
            values = self.ties.average(values)
        return values @ self.rank_weights

    def means(self, values: Array, weights: Array, default: Array) -> Array:
        """Return the weighted mean of the neighbors' values, for each trial and size.

        A trial whose neighbors have no weight gets its entry of ``default``.
        """
        total_weights = self._sums(weights)
        means = np.broadcast_to(default[:, None], total_weights.shape).copy()
        sums = self._sums(weights * values)
        return np.divide(sums, total_weights, out=means, where=total_weights > 0)


def log_losses(
    votes: TrialVotes,
    is_right: Array,
    weights: Array,
    true_frequencies: Array,
    prior_weights: Array,
) -> Array:
    """Return the log loss of votes that are mixed with the classes' frequencies.

    ``is_right`` says which neighbors have the class of their trial row, and
    ``true_frequencies`` holds the overall frequency of that class. ``prior_weights`` has
    the shape (n_sizes, n_prior_weights).
    """
    true_shares = votes.means(is_right, weights, default=true_frequencies)[..., None]
    true_priors = true_frequencies[:, None, None]
    probabilities = true_shares + prior_weights * (true_priors - true_shares)
    # A class of weight 0 has the probability 0, but its trials do not count.
    return -np.log(np.maximum(probabilities, np.finfo(float).tiny))


def squared_errors(votes: TrialVotes, targets: Array, weights: Array) -> Array:
    """Return the squared errors of the means, for centered targets of all the rows."""
    true_targets = targets[votes.trial_rows]
    differences = targets[votes.nearest.rows] - true_targets[:, None]
    errors = votes.means(differences, weights, default=-true_targets)
    return errors[..., None] ** 2
