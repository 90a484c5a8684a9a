"""The `remove` method, which hides training rows from all later queries."""

from __future__ import annotations

from collections.abc import Set
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._index.index import Index
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array
from .._validation.arguments import read_vector
from .updates import updates_state


def _is_integer_mask(values: Array, n_rows: int) -> bool:
    """Return whether integers look like a mask, and unlike a list of distinct rows."""
    if values.shape != (n_rows,) or not np.isin(values, [0, 1]).all():
        return False
    return len(np.unique(values)) < n_rows


def _check_row_indices(indices: Any, n_rows: int) -> Array:
    """Validate row positions or a boolean mask, and return a 1-D array of positions."""
    if isinstance(indices, Set):
        indices = list(indices)
    values = read_vector(indices, "indices")
    if values.dtype == bool and values.shape == (n_rows,):
        return np.flatnonzero(values)
    if values.size and values.dtype.kind not in "iu":
        raise InvalidArgumentError(
            f"indices must be numbers of training rows, or a boolean for each of the "
            f"{n_rows}. Got {values.dtype} values of shape {values.shape}."
        )
    if _is_integer_mask(values, n_rows):
        raise InvalidArgumentError(
            f"indices has a 0 or a 1 for each of the {n_rows} training rows. If that is "
            "a mask, pass booleans. To remove rows 0 and 1, list them once. Nothing was "
            "removed."
        )
    out_of_range = values[(values < 0) | (values >= n_rows)]
    if len(out_of_range):
        raise InvalidArgumentError(
            f"indices has {out_of_range[0]}, which is out of range for {n_rows} training "
            "rows. Give positions, without padding. Nothing was removed."
        )
    return values.astype(np.intp).ravel()


class RemovalMixin:
    """Mixin that adds `remove` to a `NeighborsBase`."""

    # `NeighborsBase` provides these.
    _index: Any
    _require_local_index: Any

    @updates_state
    def remove(self, indices: Any) -> Self:
        """Hide these rows, so that they are never returned, counted or used in a vote.

        The other rows keep their indices, and `partial_fit` does not reuse the indices of
        removed rows. Rows stay removed when the estimator is saved and loaded. Removing a
        row twice is harmless. With ``X=None``, a removed row is still a query.

        The data of removed rows is not deleted. It stays in the estimator, and in a saved
        file, until the next `fit`.

        Parameters
        ----------
        indices : array-like of int, or of bool of shape (n_samples_fit,)
            The positions of the training rows to remove, or a mask that is true for them.

        Returns
        -------
        self : object
            The estimator.
        """
        check_is_fitted(self)
        index = self._require_local_index("remove")
        row_indices = _check_row_indices(indices, index.n_rows)
        self._remove_rows(index, row_indices)
        return self

    def _remove_rows(self, index: Index, row_indices: Array) -> None:
        """Replace ``index`` by one without these rows. The classifier extends this."""
        self._index = index.with_removed(row_indices)
