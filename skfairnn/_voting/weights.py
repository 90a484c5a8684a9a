"""Compute how much each voter counts in a prediction."""

from typing import Any

import numpy as np

from .._requests.weights import clip_negative_rounding
from .._search.draws import Draws
from .._utils.checks import is_one_of
from .._utils.typing import Array


def _distances_to_weights(distances: Array, weighting: Any) -> Array:
    """Apply ``weighting``, a callable or "distance", and check the weights it gives."""
    if not callable(weighting) and distances.min() < 0:
        raise ValueError(
            f"The metric gave the negative distance {distances.min():g}, which "
            "weights='distance' cannot invert. Correct the metric, or pass a callable as "
            "weights."
        )
    with np.errstate(divide="ignore", over="ignore"):
        weights = weighting(distances) if callable(weighting) else 1 / distances
    weights = np.asarray(weights)
    if weights.shape != distances.shape or not np.all(weights >= 0):
        raise ValueError(
            "weights must map an array of distances to an array of the same shape, "
            "of non-negative numbers."
        )
    return weights


def voter_weights(
    voters: Draws,
    weighting: Any,
    can_be_negative: bool,
    allow_all_zero: bool = False,
    exact_matches_vote_alone: bool = True,
) -> Array:
    """Return a finite, non-negative weight for each voter, and 0 for padding.

    ``weighting`` is the estimator's ``weights``, where "auto" and None are uniform.
    Unless the metric ``can_be_negative``, a distance that is negative only by rounding
    counts as 0. An exact match, whose weight is infinite, either votes alone or counts
    like the heaviest of the other voters.
    """
    is_voter = voters.rows >= 0
    if is_one_of(weighting, ["auto", "uniform", None]):
        return is_voter.astype(np.float64)

    # Padding has the distance inf. Give the user's function a harmless value instead.
    distances = np.where(is_voter, voters.distances, 1.0)
    if not can_be_negative:
        distances = clip_negative_rounding(distances)
    weights = _distances_to_weights(distances, weighting)
    weights = np.where(is_voter, weights, 0.0)

    is_exact_match = np.isinf(weights)
    if exact_matches_vote_alone:
        has_exact_match = is_exact_match.any(axis=1, keepdims=True)
        weights = np.where(has_exact_match, is_exact_match, weights)
    else:
        heaviest = weights.max(axis=1, keepdims=True, where=~is_exact_match, initial=0)
        weights = np.where(is_exact_match, np.where(heaviest > 0, heaviest, 1), weights)

    has_voters = is_voter[:, 0]  # Padding comes after all the voters.
    is_unweighted = has_voters & ~weights.any(axis=1)
    if is_unweighted.any() and not allow_all_zero:
        distance = voters.distances[is_unweighted.argmax()].min()
        raise ValueError(
            "weights gave zero to every neighbor of a query, the nearest of which is at "
            f"the distance {distance:g}. Use a function that is positive there."
        )
    return weights


def shares_of_total(weights: Array) -> Array:
    """Scale the weights of each query to add up to 1, unless they are all 0."""
    totals = weights.sum(axis=1, keepdims=True)
    return weights / np.where(totals > 0, totals, 1)
