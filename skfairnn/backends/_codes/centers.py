"""Points to measure from. A code's error is a share of the way to its center."""

import numpy as np

from ..._compiled.projection import Projection
from ..._metrics.rows import row_norms
from ..._utils.typing import Array

SAMPLE = 512
#: A point gets a center of its own if the others are this many times as far from it as
#: its nearest point in the sample.
_REMOTE = 6.0


def squared_gaps(points: Array, others: Array) -> Array:
    """Without BLAS, whose rounding depends on its number of threads."""
    products = Projection.from_matrix(others.T, np.float64, False)(points)
    return row_norms(points)[:, None] ** 2 + row_norms(others) ** 2 - 2 * products


def centers_for(sample: Array, most: int) -> Array:
    """The median, and a point in each cluster that is far from it."""
    centers = [np.median(sample, axis=0)]
    if most > 1:
        sample = sample[:SAMPLE]
        gaps = squared_gaps(sample - centers[0], sample - centers[0])
        served = row_norms(sample - centers[0]) ** 2
        equal = gaps <= 1e-14 * served  # but for rounding
        limits = _REMOTE**2 * np.min(gaps, axis=1, where=~equal, initial=np.inf)
        for j, point in enumerate(sample):
            if served[j] > limits[j] and len(centers) < most:
                centers.append(point)
                served = np.minimum(served, gaps[j])
    return np.array(centers)


def nearest_center(points: Array, centers: Array) -> Array:
    if len(centers) == 1:
        return np.zeros(len(points), np.intp)
    return squared_gaps(points - centers[0], centers - centers[0]).argmin(axis=1)
