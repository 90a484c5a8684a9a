"""The weighted Minkowski distance: ``sum(w * abs(row - query) ** p) ** (1 / p)``.

Backends can screen only for ``p`` of 1, 2 or infinity. So the columns are rescaled to
take the weights out, and screened by whichever of the three encloses the ball best.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from .._compiled import simd
from .._compiled.jit import inline
from .._utils.checks import require
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix
from .base import (
    DenseMetric,
    Metric,
    RadiusBound,
    Space,
    bound_for_scaled_columns,
    check_array_param,
)
from .chebyshev import Chebyshev
from .euclidean import Euclidean
from .manhattan import Manhattan

#: A sum of powers that is between these has lost nothing to underflow or overflow.
MIN_SAFE_POWER_SUM = 1e-290
MAX_SAFE_POWER_SUM = 1e290
#: Whole powers up to this one are computed by multiplying, which is ten times faster.
_MAX_MULTIPLIED_POWER = 8.0
#: Backends can screen by these metrics, listed by their ``p``. The first one wins a tie.
_BASE_METRIC_BY_P = {2.0: Euclidean, 1.0: Manhattan, math.inf: Chebyshev}


@inline
def _fast_power(base: float, p: float) -> float:
    """Return ``base ** p``, by repeated multiplication if ``p`` is a small integer."""
    if p <= _MAX_MULTIPLIED_POWER and p == int(p):
        result = base
        for _ in range(int(p) - 1):
            result *= base
        return result
    return base**p


class _MinkowskiFormula(NamedTuple):
    """The compiled code for ``sum(weights * abs(row - query) ** p) ** (1 / p)``."""

    #: The power, which is positive and may be infinite.
    p: float
    #: The weight of each column, of shape (n_features,).
    weights: Array
    #: The p-th roots of the weights. Multiplying the columns by them applies the weights.
    column_scales: Array

    def dense_distance(self, row: Array, query: Array) -> float:
        """Return the Minkowski distance, even if its powers overflow or underflow."""
        if self.p < math.inf:
            total = 0.0
            for j in range(len(row)):
                difference = abs(simd.load_scalar(row, j) - query[j])
                total += self.weights[j] * _fast_power(difference, self.p)
            if MIN_SAFE_POWER_SUM < total < MAX_SAFE_POWER_SUM:
                return math.sqrt(total) if self.p == 2.0 else total ** (1.0 / self.p)

        # Either p is infinite or the powers are out of range. Both cases need the largest
        # scaled difference.
        max_difference = 0.0
        for j in range(len(row)):
            difference = abs(simd.load_scalar(row, j) - query[j])
            max_difference = max(max_difference, self.column_scales[j] * difference)
        if max_difference == 0.0 or self.p == math.inf:
            return max_difference

        # Sum again in units of that difference, so that the largest power is 1.
        total = 0.0
        for j in range(len(row)):
            difference = abs(simd.load_scalar(row, j) - query[j])
            total += (self.column_scales[j] * difference / max_difference) ** self.p
        return max_difference * total ** (1.0 / self.p)


def _choose_base_metric(p: float, n_features: int) -> tuple[type[Metric], float]:
    """Choose the metric whose ball encloses the unit Minkowski ball in the least volume.

    Return its class (Euclidean, Manhattan or Chebyshev) and the radius of that ball.
    """

    def enclosing_radius(base_p: float) -> float:
        """Return the largest ``base_p``-norm of a vector whose ``p``-norm is 1."""
        # The extreme vector has equal values if base_p < p, and else only one value.
        return n_features ** max(1 / base_p - 1 / p, 0)

    def log_volume(base_p: float) -> float:
        """Return the logarithm of the enclosing ball's volume, less a constant."""
        # In n dimensions, a q-norm ball of radius r has the volume
        # (2 * r * gamma(1 + 1 / q)) ** n / gamma(1 + n / q). The 2 is left out.
        log_side = gammaln(1 + 1 / base_p) + math.log(enclosing_radius(base_p))
        return n_features * log_side - gammaln(1 + n_features / base_p)

    best_p = min(_BASE_METRIC_BY_P, key=log_volume)
    return _BASE_METRIC_BY_P[best_p], enclosing_radius(best_p)


class Minkowski(DenseMetric):
    """The Minkowski distance. ``params`` has the power "p" and the column weights "w"."""

    name = "minkowski"
    param_names = ("p", "w")
    embeds_linearly = True

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        p = params["p"]
        weights = params["w"]
        with np.errstate(over="ignore", under="ignore"):
            column_scales = np.where(weights > 0, weights ** (1 / p), 0)
            column_scales = column_scales.clip(max=MAX_VALUE)
        self.formula = _MinkowskiFormula(p, weights, column_scales)

        # A column of weight 0 is embedded as 0, so it adds no dimension to the ball.
        n_weighted_features = max(int(np.count_nonzero(weights)), 1)
        self.base_metric, self._radius_scale = _choose_base_metric(p, n_weighted_features)
        self.geometry = self.base_metric.geometry

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        n_features = X.shape[1]
        if params.get("w") is None:
            weights = np.ones(n_features)
        else:
            weights = check_array_param(params, "w", shape=(n_features,))
        require(weights.min() >= 0, "metric_params['w']", weights, "non-negative")
        return {"p": float(params["p"]), "w": weights}

    def embed(self, X: Matrix) -> Matrix:
        """Scale the columns by their weights' p-th roots; return ``X`` if all are 1."""
        column_scales = self.formula.column_scales
        if (column_scales == 1).all():
            return X
        return (X * column_scales).clip(-MAX_VALUE, MAX_VALUE)

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        """Return a bound that enlarges each radius to the enclosing ball's radius."""
        return bound_for_scaled_columns(self.embed(queries), self._radius_scale)

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        """Return the shortest length that a difference at each distance can have.

        The length is a Manhattan one if that is the base metric, and else a Euclidean
        one. If ``p`` is below the power of that norm, a difference that is spread over
        all the columns is shorter than its distance.
        """
        norm_order = 1 if self.base_metric is Manhattan else 2
        exponent = min(1 / norm_order - 1 / self.params["p"], 0)
        n_features = points.shape[1]
        return distance * n_features**exponent
