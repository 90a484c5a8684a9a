"""The Euclidean distance once the covariance is taken out: a linear map."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.projection import Projection
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix
from .base import DenseMetric, RadiusBound, Space, array_param
from .euclidean import Euclidean
from .geometry import EUCLIDEAN


class _MahalanobisFormula(NamedTuple):
    precision: Array

    def dense_distance(self, x: Array, q: Array) -> float:
        total, whole = 0.0, len(x) & ~7
        for a in range(len(x)):
            row, lanes = self.precision[a], simd.broadcast(0.0, np.float64)
            for b in range(0, whole, 8):
                gaps = simd.subtract(
                    simd.load(x, b, np.float64), simd.load(q, b, np.float64)
                )
                lanes = simd.multiply_add(simd.load(row, b, np.float64), gaps, lanes)
            inner = simd.reduce_sum(lanes)
            for b in range(whole, len(x)):
                inner += row[b] * (simd.load_scalar(x, b) - q[b])
            total += inner * (simd.load_scalar(x, a) - q[a])
        return math.sqrt(max(total, 0.0))


def _whitening(precision: Array) -> dict[str, Any]:
    """A ``map`` under which no gap is longer than under the metric, rounding included.

    If the metric ignores some axis, that holds only to a ``blur``, relative to the gap.
    """
    units = np.sqrt(np.abs(np.diag(precision)))
    units = np.where(units > 0, units, 1)  # taken out first, so that scales do not matter
    scaled = (precision + precision.T) / 2 / units / units[:, None]
    strengths, axes = np.linalg.eigh(scaled)
    if strengths[0] < -1e-6 * max(strengths[-1], 1e-300):
        raise ValueError(
            "The Mahalanobis metric needs a covariance without negative eigenvalues, or "
            "squared distances would be negative. Check metric_params."
        )
    noise = 1e-14 * len(units) ** 2 + max(-strengths[0], 0)
    return {
        "map": units[:, None] * axes * np.sqrt(np.maximum(strengths - noise, 0)),
        "blur": math.sqrt(2 * noise) if strengths[0] < 2 * noise else 0.0,
    }


class Mahalanobis(DenseMetric):
    name = "mahalanobis"
    param_names = ("V", "VI")
    base_metric, geometry = Euclidean, EUCLIDEAN
    embeds_linearly = True

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.formula = _MahalanobisFormula(params["VI"])
        self._project = Projection.from_matrix(params["map"], np.float64, False)

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        shape = X.shape[1], X.shape[1]
        if params.get("VI") is not None:
            precision = array_param(params, "VI", shape)
        elif params.get("V") is not None:
            try:
                precision = np.linalg.inv(array_param(params, "V", shape))
            except np.linalg.LinAlgError:
                raise ValueError(
                    "metric_params['V'] is singular. Drop the redundant columns, or pass "
                    "metric_params={'VI': np.linalg.pinv(V)}."
                ) from None
        else:
            raise ValueError(
                "metric='mahalanobis' needs the covariance V or its inverse VI. Pass "
                "metric_params={'V': np.cov(X.T)}."
            )
        # The map is saved too: another LAPACK may turn it, and the index would not fit.
        return {"VI": np.ascontiguousarray(precision), **_whitening(precision)}

    def embed(self, X: Matrix) -> Matrix:
        return self._project(X).clip(-MAX_VALUE, MAX_VALUE)

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        units, width = np.sqrt(np.abs(np.diag(self.params["VI"]))), queries.shape[1]
        sizes = np.einsum("ij,j", np.abs(queries), units)
        slack = 1e-15 * width**2 * sizes
        if self.params["blur"]:
            # A row can be far off along an axis that the metric ignores but for rounding.
            slack += self.params["blur"] * (
                sizes + np.sum(space.max_abs_by_column * units)
            )
        return RadiusBound(False, 1 + 1e-6, slack)
