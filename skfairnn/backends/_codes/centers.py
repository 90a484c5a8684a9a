"""Choose the centers that points are measured from before they are rounded to bytes.

The rounding error of a point is proportional to its distance from its center. One center
is enough for most data, but a cluster that lies far from the rest needs its own.
"""

import numpy as np

from ..._compiled.projection import Projection
from ..._metrics.rows import row_norms
from ..._utils.typing import Array

#: The centers are chosen from a sample of at most this many rows.
MAX_SAMPLED_ROWS = 512
#: A sampled point becomes a center if all the centers so far are more than this many
#: times as far from it as its nearest neighbor in the sample, not counting duplicates.
_MAX_DISTANCE_RATIO = 6.0
#: Two points count as duplicates if their squared distance is at most this fraction of
#: their squared distance from the median. The difference may then be only rounding.
_DUPLICATE_TOLERANCE = 1e-14


def _squared_distances(X: Array, Y: Array) -> Array:
    """Return the squared Euclidean distances, of shape (len(X), len(Y))."""
    # BLAS is avoided, because its rounding depends on its number of threads.
    products = Projection.from_matrix(Y.T, np.float64, is_sparse=False)(X)
    return row_norms(X)[:, None] ** 2 + row_norms(Y) ** 2 - 2 * products


def choose_centers(sample: Array, max_centers: int) -> Array:
    """Return the median of the sample, and one point of each cluster far from it.

    The result has shape (n_centers, n_features), with at most ``max_centers`` rows. The
    median is its first row, and is there even if ``max_centers`` is 0.
    """
    median = np.median(sample, axis=0)
    centers = [median]
    if max_centers <= 1:
        return np.array(centers)

    # All the distances below are squared.
    sample = sample[:MAX_SAMPLED_ROWS]
    centered = sample - median
    pairwise = _squared_distances(centered, centered)
    to_nearest_center = row_norms(centered) ** 2
    is_duplicate = pairwise <= _DUPLICATE_TOLERANCE * to_nearest_center
    to_nearest_point = np.min(pairwise, axis=1, where=~is_duplicate, initial=np.inf)
    limits = _MAX_DISTANCE_RATIO**2 * to_nearest_point

    # A point that is much closer to another point than to any center is in a cluster that
    # has no center yet.
    for j, point in enumerate(sample):
        if to_nearest_center[j] > limits[j] and len(centers) < max_centers:
            centers.append(point)
            to_nearest_center = np.minimum(to_nearest_center, pairwise[j])
    return np.array(centers)


def nearest_center(points: Array, centers: Array) -> Array:
    if len(centers) == 1:
        return np.zeros(len(points), np.intp)
    # Moving the origin to the median keeps the squares, and so their errors, small.
    median = centers[0]
    return _squared_distances(points - median, centers - median).argmin(axis=1)
