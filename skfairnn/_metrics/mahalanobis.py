"""The Mahalanobis distance: the Euclidean distance once the covariance is taken out.

The precision matrix is the inverse of the covariance. A linear whitening map turns the
distance into a Euclidean one, by which backends screen.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.projection import Projection
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix
from .base import (
    MAX_RELATIVE_ROUNDING,
    DenseMetric,
    RadiusBound,
    Space,
    check_array_param,
)
from .euclidean import Euclidean
from .geometry import EUCLIDEAN
from .pairs import N_LANES

#: A negative eigenvalue is put down to rounding up to this fraction of the largest one.
_MAX_NEGATIVE_FRACTION = 1e-6
#: In that comparison, the largest eigenvalue counts as at least this value.
_MIN_LARGEST_EIGENVALUE = 1e-300
#: Each entry of a matrix with a unit diagonal adds at most this error to an eigenvalue.
_EIGENVALUE_ERROR_PER_ENTRY = 1e-14
#: A radius between whitened rows is multiplied by this factor, to cover rounding.
_WHITENED_RADIUS_FACTOR = 1 + 1e-6


class _MahalanobisFormula(NamedTuple):
    """The compiled code for ``sqrt((row - query) @ precision @ (row - query))``."""

    #: The inverse of the covariance, of shape (n_features, n_features).
    precision: Array

    def dense_distance(self, row: Array, query: Array) -> float:
        """Return the Mahalanobis distance between a dense row and a query."""
        n_features = len(row)
        n_vectorized = n_features & -N_LANES
        total = 0.0
        for i in range(n_features):
            # Compute ``precision[i] @ (row - query)``.
            coefficients = self.precision[i]
            lane_sums = simd.broadcast(0.0, np.float64)
            for j in range(0, n_vectorized, N_LANES):
                row_values = simd.load(row, j, np.float64)
                query_values = simd.load(query, j, np.float64)
                differences = simd.subtract(row_values, query_values)
                lane_coefficients = simd.load(coefficients, j, np.float64)
                lane_sums = simd.multiply_add(lane_coefficients, differences, lane_sums)
            product = simd.reduce_sum(lane_sums)
            for j in range(n_vectorized, n_features):
                product += coefficients[j] * (simd.load_scalar(row, j) - query[j])

            total += product * (simd.load_scalar(row, i) - query[i])
        # Rounding can leave the total slightly below 0.
        return math.sqrt(max(total, 0.0))


def _read_precision(params: dict[str, Any], n_features: int) -> Array:
    """Return the precision matrix: ``params["VI"]``, or else the inverse of ``V``."""
    shape = (n_features, n_features)
    if params.get("VI") is not None:
        return check_array_param(params, "VI", shape)
    if params.get("V") is None:
        raise ValueError(
            "metric='mahalanobis' needs the covariance V or its inverse VI. Pass "
            "metric_params={'V': np.cov(X.T)}."
        )
    try:
        return np.linalg.inv(check_array_param(params, "V", shape))
    except np.linalg.LinAlgError:
        raise ValueError(
            "metric_params['V'] is singular. Drop the redundant columns, or pass "
            "metric_params={'VI': np.linalg.pinv(V)}."
        ) from None


def _column_scales(precision: Array) -> Array:
    """Return the distance that a difference of 1 in each column causes by itself."""
    return np.sqrt(np.abs(np.diag(precision)))


def _fit_whitening(precision: Array) -> tuple[Array, float]:
    """Compute the linear map that turns Mahalanobis distances into Euclidean ones.

    Returns
    -------
    whitening : ndarray of shape (n_features, n_features)
        For any difference ``d`` between rows, the norm of ``d @ whitening`` is at most
        the Mahalanobis distance, also after rounding.
    blur : float
        Usually 0. If the metric ignores some direction (an eigenvalue is about 0), the
        norm can exceed the distance by this fraction of the size of ``d``.
    """
    # Scale the matrix to a unit diagonal first, so that the columns' units do not matter.
    scales = _column_scales(precision)
    scales = np.where(scales > 0, scales, 1)
    # Only the symmetric part of the matrix affects a distance.
    normalized = (precision + precision.T) / 2 / scales / scales[:, None]

    eigenvalues, eigenvectors = np.linalg.eigh(normalized)
    smallest = eigenvalues[0]
    largest = max(eigenvalues[-1], _MIN_LARGEST_EIGENVALUE)
    if smallest < -_MAX_NEGATIVE_FRACTION * largest:
        raise ValueError(
            "The Mahalanobis metric needs a covariance without negative eigenvalues, or "
            "squared distances would be negative. Check metric_params."
        )

    # Lower each eigenvalue by its possible error, so that the map errs on the short side.
    # A negative eigenvalue shows that the error is at least that large.
    error = _EIGENVALUE_ERROR_PER_ENTRY * len(scales) ** 2 + max(-smallest, 0)
    axis_lengths = np.sqrt(np.maximum(eigenvalues - error, 0))
    whitening = scales[:, None] * eigenvectors * axis_lengths
    # An eigenvalue this close to its error may truly be 0. Eigenvalues multiply squared
    # lengths, hence the root.
    blur = math.sqrt(2 * error) if smallest < 2 * error else 0.0
    return whitening, blur


class Mahalanobis(DenseMetric):
    """The Mahalanobis distance, for dense rows.

    ``params`` holds the precision matrix under "VI", and the two results of
    `_fit_whitening` under "map" and "blur".
    """

    name = "mahalanobis"
    param_names = ("V", "VI")
    base_metric = Euclidean
    geometry = EUCLIDEAN
    embeds_linearly = True

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.formula = _MahalanobisFormula(precision=params["VI"])
        self._whiten = Projection.from_matrix(params["map"], np.float64, is_sparse=False)

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        precision = _read_precision(params, n_features=X.shape[1])
        whitening, blur = _fit_whitening(precision)
        return {"VI": np.ascontiguousarray(precision), "map": whitening, "blur": blur}

    def embed(self, X: Matrix) -> Matrix:
        return self._whiten(X).clip(-MAX_VALUE, MAX_VALUE)

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        """Return a bound that widens each radius by the error of the whitening map."""
        n_features = queries.shape[1]
        scales = _column_scales(self.params["VI"])
        # A whitened query has n_features coordinates, and each sums n_features rounded
        # products. No product is much above ``abs(query) @ scales``.
        query_magnitudes = np.einsum("ij,j", np.abs(queries), scales)
        slack = MAX_RELATIVE_ROUNDING * n_features**2 * query_magnitudes

        blur = self.params["blur"]
        if blur:
            # A neighbor can be far away in a direction that the metric ignores, but that
            # the map keeps slightly because of rounding.
            max_row_magnitude = np.sum(space.max_abs_by_column * scales)
            slack += blur * (query_magnitudes + max_row_magnitude)
        return RadiusBound(take_sqrt=False, scale=_WHITENED_RADIUS_FACTOR, slack=slack)
