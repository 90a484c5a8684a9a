"""How much each voter counts."""

from typing import Any

import numpy as np

from .._requests.weights import clip_negative_rounding
from .._search.draws import Draws
from .._utils.checks import is_one_of
from .._utils.typing import Array


def voter_weights(draws: Draws, weighting: Any, signed: bool) -> Array:
    drawn = draws.rows >= 0
    if is_one_of(weighting, ["uniform", None]):
        return drawn.astype(np.float64)
    distances = np.where(drawn, draws.distances, 1.0)
    distances = distances if signed else clip_negative_rounding(distances)
    if not callable(weighting) and distances.min() < 0:
        raise ValueError(
            f"The metric gave the negative distance {distances.min():g}, which "
            "weights='distance' cannot invert. Mend the metric, or pass a callable."
        )
    with np.errstate(divide="ignore", over="ignore"):
        weights = weighting(distances) if callable(weighting) else 1 / distances
    if np.shape(weights) != drawn.shape or not np.all(weights >= 0):
        raise ValueError(
            "weights must map an array of distances to an array of the same shape, "
            "of non-negative numbers."
        )
    weights = np.where(drawn, weights, 0.0)
    exact = np.isinf(weights)  # exact matches outweigh everything else
    weights = np.where(exact.any(axis=1, keepdims=True), exact, weights)
    if (drawn[:, 0] & ~weights.any(axis=1)).any():
        raise ValueError("weights gave zero to every neighbor of some query.")
    return weights
