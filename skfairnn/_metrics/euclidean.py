"""The straight-line distance."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled import simd
from .._utils.typing import Array, Matrix
from .base import Metric
from .geometry import EUCLIDEAN
from .pairs import Sums, summed
from .rows import row_sums


class _EuclideanFormula(NamedTuple):
    #: As in saved format 1. NumPy cannot fuse, so `in_numpy` is true only without.
    fused: bool

    def between(self, x: Array, q: Array) -> float:
        return summed(self, x, q)

    def add(self, sums: Sums, x: Any, q: Any) -> Sums:
        gap = simd.subtract(x, q)
        if self.fused:
            return simd.multiply_add(gap, gap, sums[0]), sums[1], sums[2]
        return simd.add(sums[0], simd.multiply(gap, gap)), sums[1], sums[2]

    def conclude(self, sums: Sums, width: int) -> float:
        return math.sqrt(sums[0])


def in_numpy(rows: Matrix, queries: Matrix) -> Array:
    """The formula for each row and its query, to the last bit: the sums in its order."""
    if sparse.issparse(rows):
        gaps = rows - queries
        return np.sqrt(row_sums(gaps, np.square(gaps.data)))
    squares = np.subtract(rows, queries, dtype=np.float64)
    squares *= squares
    total, whole = np.zeros(len(rows)), rows.shape[1] & ~7
    if whole:
        lanes = squares[:, :8].copy()
        for j in range(8, whole, 8):
            lanes += squares[:, j : j + 8]
        pairs = [(lanes[:, j] + lanes[:, j + 4]) for j in range(4)]
        total = (pairs[0] + pairs[2]) + (pairs[1] + pairs[3])
    for j in range(whole, rows.shape[1]):
        total += squares[:, j]
    return np.sqrt(total)


class Euclidean(Metric):
    name = "euclidean"
    aliases = ("l2",)
    geometry = EUCLIDEAN

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.formula = _EuclideanFormula(params.get("fused", False))
        self.in_numpy = None if params else in_numpy
