"""The weights of a call: one number for each training row, or a function of distance.

Both kinds have the same interface. ``weights(rows, distances)`` returns the weight of
each neighbor, ``max_weight`` is an upper bound on all of them, and ``typical_fraction``
estimates the mean weight as a fraction of that bound. ``for_part(offset, n_rows)``
returns the weights for one part.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._utils.caching import cached_property
from .._utils.typing import Array

#: Rounding can make a distance negative by at most this much, even in float32.
_MAX_ROUNDING_ERROR = 1e-6
#: A weight may exceed the weight at distance 0 by this fraction, to allow for rounding.
_WEIGHT_RTOL = 1e-9
#: Larger weights, such as infinity, are cut to this. Sums of many then do not overflow.
MAX_WEIGHT = 1e290
#: The mean weight of the rows is estimated from about this many.
_N_SAMPLED_WEIGHTS = 2048


def clip_negative_rounding(distances: Array) -> Array:
    """Return the distances with 0.0 in place of -0.0 and of tiny negative values."""
    is_rounded_zero = (distances <= 0) & (distances >= -_MAX_ROUNDING_ERROR)
    return np.where(is_rounded_zero, 0.0, distances)


@dataclass(frozen=True)
class RowWeights:
    """A fixed weight for each training row."""

    #: The weights, as contiguous float64 values of shape (n_rows,).
    values: Array
    #: A positive upper bound on the weights.
    max_weight: float

    @cached_property
    def typical_fraction(self) -> float:
        """A rough estimate of the mean positive weight, as a fraction of the largest."""
        stride = len(self.values) // _N_SAMPLED_WEIGHTS + 1
        sample = self.values[::stride]
        sample = sample[sample > 0]
        return float(np.mean(sample / self.max_weight)) if len(sample) else 1.0

    def for_part(self, offset: int, n_rows: int) -> "RowWeights":
        return RowWeights(self.values[offset : offset + n_rows], self.max_weight)

    def __call__(self, rows: Array, distances: Array) -> Array:
        return self.values[rows]


@dataclass(frozen=True)
class DistanceWeights:
    """Weights that a user's function computes from the distances."""

    #: Maps an array of distances to an array of weights. It must not increase.
    function: Callable[[Array], Array]
    #: The weight at distance 0, or infinity if distances can be negative.
    max_weight: float
    #: Whether the metric has no negative distances, other than by rounding.
    distances_are_nonnegative: bool

    #: The mean weight as a fraction of the largest is not known, so it is taken as 1.
    typical_fraction = 1.0

    @classmethod
    def from_function(
        cls, function: Callable[[Array], Array], distances_are_nonnegative: bool
    ) -> "DistanceWeights":
        """Wrap a user's function, and find the largest weight that it can give.

        That is the weight at distance 0. If distances can be negative, no bound is known.
        """
        unbounded = cls(function, max_weight=np.inf, distances_are_nonnegative=False)
        if not distances_are_nonnegative:
            return unbounded
        # Call the wrapper and not the bare function, so that the result is checked.
        zero = np.zeros(1)
        weight_at_zero = float(unbounded(rows=zero, distances=zero)[0])
        return cls(function, max_weight=weight_at_zero, distances_are_nonnegative=True)

    def for_part(self, offset: int, n_rows: int) -> "DistanceWeights":
        return self

    def _apply_function(self, distances: Array) -> Array:
        """Return the result of the user's function as a float64 array, unchecked."""
        if self.distances_are_nonnegative:
            distances = clip_negative_rounding(distances)
        with np.errstate(divide="ignore"):  # 1 / distance is a common choice
            return np.asarray(self.function(distances), np.float64)

    def __call__(self, rows: Array, distances: Array) -> Array:
        weights = self._apply_function(distances)
        # Unlike a test for negative weights, this one also rejects NaN.
        if weights.shape != distances.shape or not (weights >= 0).all():
            raise ValueError(
                "A weights function must map an array of distances to an array of the "
                "same shape, of non-negative numbers."
            )
        weights = np.minimum(weights, MAX_WEIGHT)
        if (weights > self.max_weight * (1 + _WEIGHT_RTOL)).any():
            raise ValueError(
                "A weights function must not increase with distance, but it is "
                f"{self.max_weight:g} at 0 and {weights.max():g} farther out."
            )
        return weights


Weights = RowWeights | DistanceWeights
