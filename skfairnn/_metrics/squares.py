"""Squared Euclidean distances by matrix products, with a bound on their rounding.

For some queries, a table gives their squared lengths, and what to add to those for a
lower bound. ``error`` is relative to the sum of a query's and a row's squared lengths.
"""

import numpy as np
from scipy import sparse

from .._utils.arrays import quiet_matmul
from .._utils.typing import Array, Matrix
from .base import Space
from .rows import row_norms, take_columns


def _center(X: Array) -> Array:
    """Any will do that a few outliers cannot move."""
    few = np.sort(X[:: len(X) // 16 + 1], axis=0)
    return np.nan_to_num(few[len(few) // 2].astype(np.float64))


class SquaredDistanceTable:
    def __init__(self, space: Space) -> None:
        X = space.X
        if space.is_sparse:
            self._columns = np.unique(X.indices)
            by_column = take_columns(X, self._columns).T.tocsr()
            self._factor = -2 * by_column.astype(np.float64)
            longest = len(self._columns)
        else:
            self._center, longest = _center(X), X.shape[1]
            X = X - self._center
        self.error, self.squares = (longest + 8) * 2.0**-50, row_norms(X) ** 2
        if not space.is_sparse:
            self._factor = np.column_stack([-2 * X, (1 - self.error) * self.squares]).T

    def __call__(self, X: Matrix) -> tuple[Array, Array]:
        if sparse.issparse(X):
            table = (take_columns(X, self._columns) @ self._factor).toarray()
            table += (1 - self.error) * self.squares
            return row_norms(X) ** 2, table
        points = np.ones((len(X), X.shape[1] + 1))
        own = np.subtract(X, self._center, out=points[:, :-1])
        return row_norms(own) ** 2, quiet_matmul(points, self._factor)


class NanSquaredDistanceTable:
    """Over the columns that both rows have, scaled up to the query's; inf if none."""

    def __init__(self, space: Space) -> None:
        self._center, width = _center(space.X), space.X.shape[1]
        self._known, X = self._split(space.X)
        self.error = width * (3 * width + 8) * 2.0**-50
        self.squares = width * row_norms(X) ** 2
        self._factor = np.hstack([-2 * X, (1 - self.error) * X**2, self._known]).T

    def _split(self, X: Array) -> tuple[Array, Array]:
        return 1.0 - np.isnan(X), np.nan_to_num(X - self._center)

    def __call__(self, X: Array) -> tuple[Array, Array]:
        known, X = self._split(X)
        squares, shared = row_norms(X) ** 2, quiet_matmul(known, self._known.T)
        table = quiet_matmul(np.hstack([X, known, X**2]), self._factor)
        table *= known.sum(axis=1, keepdims=True) / np.maximum(shared, 1)
        return squares, np.where(shared > 0, table - squares[:, None], np.inf)
