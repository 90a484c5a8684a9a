"""Bound the squared Euclidean distances from queries to all rows, by matrix products.

Small data is screened in NumPy by ``|q - x|**2 = |q|**2 + |x|**2 - 2 * (q @ x)``. That is
fast, but rounds more than direct differences do, so each class also bounds its error.

Calling an instance on queries returns ``query_squares``, the squared norms ``|q|**2``,
and a ``table`` with the remaining terms. For query ``i`` and training row ``j``,
``(1 - relative_error) * query_squares[i] + table[i, j]`` is a lower bound on the squared
distance.
"""

import numpy as np
from scipy import sparse

from .._utils.arrays import quiet_matmul
from .._utils.typing import Array, Matrix
from .base import Space
from .rows import row_norms, take_columns

#: The center is estimated from at most this many rows.
_MAX_SAMPLED_ROWS = 16
#: Each term of a sum adds at most this relative rounding error, with room to spare: it
#: is eight times the 2**-53 of one float64 operation.
_ERROR_PER_TERM = 2.0**-50
#: The operations around the matrix product count as this many more terms.
_N_EXTRA_TERMS = 8


def _estimate_center(X: Array) -> Array:
    """Return a rough median of each column, with 0 in place of NaN.

    Centering the rows only serves to keep rounding errors small. So any center will do
    that a few outliers cannot move.
    """
    step = len(X) // _MAX_SAMPLED_ROWS + 1
    sorted_sample = np.sort(X[::step], axis=0)
    # NaN sorts last, so this is NaN only if about half of a column is missing, or more.
    medians = sorted_sample[len(sorted_sample) // 2]
    return np.nan_to_num(medians.astype(np.float64))


class SquaredDistanceTable:
    """Lower bounds on the squared Euclidean distances to dense or sparse rows.

    Attributes
    ----------
    row_squares : ndarray of shape (n_rows,)
        The squared norm of each training row. Dense rows are centered first.
    relative_error : float
        The largest rounding error of a squared distance, as a fraction of the sum of the
        query's and the row's squared norms.
    """

    def __init__(self, space: Space) -> None:
        if space.is_sparse:
            self._fit_sparse(space.X)
        else:
            self._fit_dense(space.X)

    def _fit_sparse(self, X: Matrix) -> None:
        """Store ``-2 * X.T``, reduced to the columns in use, and the squared norms."""
        self._columns = np.unique(X.indices)
        self.relative_error = (len(self._columns) + _N_EXTRA_TERMS) * _ERROR_PER_TERM
        self.row_squares = row_norms(X) ** 2
        transposed = take_columns(X, self._columns).T.tocsr()
        self._row_terms = -2 * transposed.astype(np.float64)

    def _fit_dense(self, X: Array) -> None:
        """Center the rows, and store the matrix by which queries are multiplied."""
        self._center = _estimate_center(X)
        centered = X - self._center
        self.relative_error = (X.shape[1] + _N_EXTRA_TERMS) * _ERROR_PER_TERM
        self.row_squares = row_norms(centered) ** 2
        # Queries get a last column of ones, so that the product adds these squares too.
        lowered_squares = (1 - self.relative_error) * self.row_squares
        self._row_terms = np.column_stack([-2 * centered, lowered_squares]).T

    def __call__(self, X: Matrix) -> tuple[Array, Array]:
        """Return ``query_squares`` and ``table``, after centering dense queries.

        The table holds ``(1 - relative_error) * |x|**2 - 2 * (q @ x)``.
        """
        if sparse.issparse(X):
            table = (take_columns(X, self._columns) @ self._row_terms).toarray()
            table += (1 - self.relative_error) * self.row_squares
            return row_norms(X) ** 2, table

        query_terms = np.ones((len(X), X.shape[1] + 1))
        centered = np.subtract(X, self._center, out=query_terms[:, :-1])
        return row_norms(centered) ** 2, quiet_matmul(query_terms, self._row_terms)


class NanSquaredDistanceTable:
    """Lower bounds on the squared distances to dense rows with missing values.

    A distance sums over the columns that both the query and the row have, and is scaled
    up to the number of columns that the query has.

    Attributes
    ----------
    row_squares : ndarray of shape (n_rows,)
        The squared norm of each centered training row, times ``n_features``, which is
        the most by which a sum can be scaled up.
    relative_error : float
        The largest rounding error of a squared distance, as a fraction of the sum of the
        query's squared norm and the row's entry in ``row_squares``.
    """

    def __init__(self, space: Space) -> None:
        n_features = space.X.shape[1]
        self._center = _estimate_center(space.X)
        self._is_present, centered = self._mask_and_center(space.X)

        # The product has three terms for each column, and scaling up enlarges its error.
        n_terms = 3 * n_features + _N_EXTRA_TERMS
        self.relative_error = n_features * n_terms * _ERROR_PER_TERM
        self.row_squares = n_features * row_norms(centered) ** 2

        # Queries supply the matching blocks [q, is_present, q**2]. So the product sums
        # -2 * q * x + x**2 + q**2 over just the columns that both sides have.
        lowered_squares = (1 - self.relative_error) * centered**2
        self._row_terms = np.hstack([-2 * centered, lowered_squares, self._is_present]).T

    def _mask_and_center(self, X: Array) -> tuple[Array, Array]:
        """Return 1.0 where a value is present, and the centered rows with 0 for NaN."""
        is_present = 1.0 - np.isnan(X)
        centered = np.nan_to_num(X - self._center)
        return is_present, centered

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """Return ``query_squares``, over the centered present values, and ``table``.

        The table holds each squared distance, slightly lowered, minus the query's squared
        norm. It is infinite where the query and the row have no column in common.
        """
        is_present, centered = self._mask_and_center(X)
        query_squares = row_norms(centered) ** 2
        n_shared = quiet_matmul(is_present, self._is_present.T)

        # Sum the squared differences over the shared columns, and scale the sums up.
        table = quiet_matmul(
            np.hstack([centered, is_present, centered**2]), self._row_terms
        )
        n_in_query = is_present.sum(axis=1, keepdims=True)
        table *= n_in_query / np.maximum(n_shared, 1)

        table = np.where(n_shared > 0, table - query_squares[:, None], np.inf)
        return query_squares, table
