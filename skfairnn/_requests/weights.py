"""The weights of a call: one for each row, or a function of distance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._utils.typing import Array

#: How far below zero a distance can fall by rounding, even in float32.
_ROUNDING = 1e-6
#: Stands for an infinite weight, with room to add many of them up.
MAX_WEIGHT = 1e290


def clip_negative_rounding(distances: Array) -> Array:
    """Distances in which what is negative only by rounding, or -0.0, is 0."""
    return np.where((distances <= 0) & (distances >= -_ROUNDING), 0.0, distances)


@dataclass(frozen=True)
class RowWeights:
    values: Array
    max_weight: float

    def for_part(self, offset: int, n_rows: int) -> "RowWeights":
        values = self.values[offset : offset + n_rows]
        return RowWeights(values, float(values.max()))

    def __call__(self, rows: Array, distances: Array) -> Array:
        return self.values[rows]


@dataclass(frozen=True)
class DistanceWeights:
    function: Callable[[Array], Array]
    max_weight: float  # inf if nothing bounds them
    bounded: bool

    @classmethod
    def from_function(
        cls, function: Callable[[Array], Array], bounded: bool
    ) -> "DistanceWeights":
        """If distances are ``bounded`` below by 0, the weight there is the largest."""
        unbounded, zero = cls(function, np.inf, False), np.zeros(1)
        if not bounded:
            return unbounded
        return cls(function, float(unbounded(zero, zero)[0]), True)

    def for_part(self, offset: int, n_rows: int) -> "DistanceWeights":
        return self

    def __call__(self, rows: Array, distances: Array) -> Array:
        with np.errstate(divide="ignore"):
            values = np.asarray(
                self.function(
                    clip_negative_rounding(distances) if self.bounded else distances
                ),
                np.float64,
            )
        if values.shape != distances.shape or not (values >= 0).all():
            raise ValueError(
                "A weights function must map an array of distances to an array of the "
                "same shape, of non-negative numbers."
            )
        values = np.minimum(values, MAX_WEIGHT)
        if (values > self.max_weight * (1 + 1e-9)).any():
            raise ValueError(
                "A weights function must not increase with distance, but it is "
                f"{self.max_weight:g} at 0 and {values.max():g} farther out."
            )
        return values


Weights = RowWeights | DistanceWeights
