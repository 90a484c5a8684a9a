"""Coordinates that are easy to screen in.

In a frame, rows are small enough for float32, sparse rows are only as wide as the
columns in use, and a cosine or inner-product ball is a Euclidean ball on the unit sphere.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .jit import helper
from .space import Space
from .typing import Array, Matrix

#: Rows lie within 1 of the origin, so moving a query in to here brings it no farther.
_EDGE = 1e6
_TINY = 1e-150


def row_sums(X: Matrix, values: Array) -> Array:
    """Add up, by row, ``values`` that stand for the entries stored in ``X``."""
    rows = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    return np.bincount(rows, values, X.shape[0]).astype(np.float64)


def lengths(X: Matrix, order: int = 2) -> Array:
    """The Manhattan (1) or Euclidean (2) norm of each row."""
    if sparse.issparse(X):
        return row_sums(X, np.abs(X.data) ** order) ** (1 / order)
    if order == 1:
        return np.abs(X).sum(axis=1)
    return np.sqrt(np.einsum("ij,ij->i", X, X, dtype=np.float64))


def find_columns(columns: Array, wanted: Array) -> Array:
    """The place of each wanted column among the sorted ``columns``, or -1."""
    places = np.searchsorted(columns, wanted)
    found = places < len(columns)
    found[found] = columns[places[found]] == wanted[found]
    return np.where(found, places, -1)


def take_columns(X: Matrix, columns: Array) -> Matrix:
    """``X[:, columns]`` for sorted columns, in memory that ignores the width of ``X``."""
    places = find_columns(columns, X.indices)
    kept = places >= 0
    indptr = np.append(0, np.cumsum(kept))[X.indptr]
    arrays = X.data[kept], places[kept], indptr
    return sparse.csr_matrix(arrays, shape=(X.shape[0], len(columns)))


@helper
def stretch(spherical: bool, gain: Any, radius: Any) -> Any:
    """A radius in a frame's units, rounded up; negative if the ball must be empty."""
    if not spherical:
        return (radius + _TINY) * gain * (1 + 1e-10) + 1e-17
    similarity = (1.0 - radius - 1e-15 * (1.0 + np.abs(radius))) * gain
    square = 2.0 - 2.0 * similarity + 1e-10
    return np.copysign(np.sqrt(np.abs(square)), square)


class Image(NamedTuple):
    """Queries in a frame, and what `stretch` needs to convert their radii."""

    points: Matrix
    spherical: bool
    gain: Array

    def reach(self, radius: Array | float) -> Array:
        with np.errstate(over="ignore"):
            return stretch(self.spherical, self.gain, radius)


class Frame:
    """Maps a row ``x`` to ``(x - center) * scale``, with up to two more columns.

    On the sphere, one more column brings each row's length to 1 and is 0 for a query,
    so products are kept. Sparse rows get one for the norm of the columns not seen in fit.
    """

    def __init__(self, space: Space) -> None:
        X, self.metric = space.X, space.metric.name
        self.spherical = self.metric in ("cosine", "inner_product")
        self.order = 1 if self.metric in ("manhattan", "hamming") else 2
        self.columns = np.unique(X.indices) if space.is_sparse else None
        self.center = np.zeros(0 if space.is_sparse else X.shape[1])
        if not (space.is_sparse or self.spherical):
            self.center = X[:: len(X) // 1024 + 1].mean(axis=0, dtype=np.float64)
        if self.metric == "inner_product":
            extent = lengths(X).max()
        else:
            values = X.data if space.is_sparse else X
            extent = 2 * max(float(values.max(initial=0)), -float(values.min(initial=0)))
        self.scale = 1 / extent if extent > _TINY else 1.0

    @property
    def width(self) -> int:
        kept = len(self.center) if self.columns is None else len(self.columns) + 1
        return kept + self.spherical

    def rows(self, X: Matrix) -> Matrix:
        if not self.spherical:
            return self._place(X, np.full(X.shape[0], self.scale))
        norms = lengths(X)
        factors = (
            _inverse(norms)
            if self.metric == "cosine"
            else np.full_like(norms, self.scale)
        )
        rest = 1 - (norms * factors) ** 2
        return self._place(X, factors, np.sqrt(rest * (rest > 1e-14)))

    def queries(self, X: Matrix) -> Image:
        n_queries = X.shape[0]
        if not self.spherical:
            gain = X.shape[1] if self.metric == "hamming" else self.scale
            return Image(self.rows(X), False, np.full(n_queries, gain, np.float64))
        factors = _inverse(lengths(X))
        gain = 1.0 if self.metric == "cosine" else factors * self.scale
        # A zero query is at distance 1 from every row: its ball is all or nothing.
        gain = np.where(factors > 0, gain, 1 / _TINY)
        return Image(self._place(X, factors, np.zeros(n_queries)), True, gain)

    def _place(self, X: Matrix, factors: Array, *lift: Array) -> Matrix:
        if self.columns is None:
            points = np.empty((len(X), self.width))
            own = np.subtract(X, self.center, out=points[:, : X.shape[1]])
            own *= factors[:, None]
            if lift:
                points[:, -1] = lift[0]
            return points.clip(-_EDGE, _EDGE, out=points)
        X = X.copy()
        X.data = (X.data * np.repeat(factors, np.diff(X.indptr))).clip(-_EDGE, _EDGE)
        unseen = X.data * (find_columns(self.columns, X.indices) < 0)
        rest = row_sums(X, np.abs(unseen) ** self.order) ** (1 / self.order)
        extra = sparse.csr_matrix(np.column_stack([rest, *lift]))
        return sparse.hstack([take_columns(X, self.columns), extra], format="csr")


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
