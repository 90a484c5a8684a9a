"""The p-th root of the summed p-th powers of the gaps, each with a weight."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from .._compiled import simd
from .._compiled.jit import inline
from .._utils.checks import require
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix
from .base import DenseMetric, Metric, RadiusBound, Space, array_param, scaling_bound
from .chebyshev import Chebyshev
from .euclidean import Euclidean
from .manhattan import Manhattan


@inline
def _power(gap: float, p: float) -> float:
    if p <= 8.0 and p == int(p):  # products are ten times quicker
        result = gap
        for _ in range(int(p) - 1):
            result *= gap
        return result
    return gap**p


class _MinkowskiFormula(NamedTuple):
    p: float
    weights: Array
    factors: Array  # the p-th roots of the weights

    def dense_distance(self, x: Array, q: Array) -> float:
        total = 0.0
        for j in range(len(x) if self.p < math.inf else 0):
            total += self.weights[j] * _power(abs(simd.load_scalar(x, j) - q[j]), self.p)
        if 1e-290 < total < 1e290:
            return math.sqrt(total) if self.p == 2.0 else total ** (1.0 / self.p)
        # The powers have underflowed or overflowed: take the largest gap as the unit.
        unit = total = 0.0
        for j in range(len(x)):
            unit = max(unit, self.factors[j] * abs(simd.load_scalar(x, j) - q[j]))
        if unit == 0.0 or self.p == math.inf:
            return unit
        for j in range(len(x)):
            total += (
                self.factors[j] * abs(simd.load_scalar(x, j) - q[j]) / unit
            ) ** self.p
        return unit * total ** (1.0 / self.p)


def _enclosing(p: float, width: int) -> tuple[type[Metric], float]:
    """The metric whose ball around the unit ball is smallest, and that ball's radius."""

    def radius(power: float) -> float:
        return width ** max(1 / power - 1 / p, 0)

    def log_volume(power: float) -> float:
        side = gammaln(1 + 1 / power) + math.log(radius(power))
        return width * side - gammaln(1 + width / power)

    kinds = {2.0: Euclidean, 1.0: Manhattan, math.inf: Chebyshev}
    power = min(kinds, key=log_volume)
    return kinds[power], radius(power)


class Minkowski(DenseMetric):
    name = "minkowski"
    param_names = ("p", "w")
    embeds_linearly = True

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        p, weights = params["p"], params["w"]
        with np.errstate(over="ignore", under="ignore"):
            factors = np.where(weights > 0, weights ** (1 / p), 0).clip(max=MAX_VALUE)
        self.formula = _MinkowskiFormula(p, weights, factors)
        self.base_metric, self._scale = _enclosing(
            p, max(int(np.count_nonzero(weights)), 1)
        )
        self.geometry = self.base_metric.geometry

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        weights = np.ones(X.shape[1])
        if params.get("w") is not None:
            weights = array_param(params, "w", X.shape[1:])
        require(weights.min() >= 0, "metric_params['w']", weights, "non-negative")
        return {"p": float(params["p"]), "w": weights}

    def embed(self, X: Matrix) -> Matrix:
        factors = self.formula.factors
        return X if (factors == 1).all() else (X * factors).clip(-MAX_VALUE, MAX_VALUE)

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        return scaling_bound(self.embed(queries), self._scale)

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        """Below the geometry's power, gaps that are spread out add up to more."""
        power = 1 if self.base_metric is Manhattan else 2
        return distance * points.shape[1] ** min(1 / power - 1 / self.params["p"], 0)
