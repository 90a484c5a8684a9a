"""The `remove` method, which deletes training rows."""

from __future__ import annotations

from collections.abc import Set
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._index.index import Index, require_local
from .._index.updating import remove_rows
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array
from .._validation.alignment import check_not_labels, check_training_order
from .._validation.arguments import read_vector
from .base import NeighborsBase
from .updates import updates_state


def _is_integer_mask(values: Array, n_rows: int) -> bool:
    """Return whether integers look like a mask, and unlike a list of distinct rows."""
    if values.shape != (n_rows,) or not np.isin(values, [0, 1]).all():
        return False
    return len(np.unique(values)) < n_rows


def _check_row_indices(indices: Any, n_rows: int) -> Array:
    """Validate row indices or a boolean mask, and return a 1-D array of indices."""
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


class RemovalMixin(NeighborsBase):
    """Mixin that adds `remove`."""

    @updates_state
    def remove(self, indices: Any) -> Self:
        """Delete these rows, so that they are never returned, counted or used in a vote.

        The other rows keep their indices, and `partial_fit` does not reuse the indices of
        removed rows. Removing a row twice is harmless. Afterwards, a query method needs
        ``X``: it can no longer take the training rows as queries.

        No file that is saved later holds a removed row's values, target or label. Its
        memory is freed once half of the rows that are stored with it have been removed.

        Parameters
        ----------
        indices : array-like of int, or of bool of shape (n_samples_fit,)
            The indices of the training rows to remove, or a mask that is true for them.

        Returns
        -------
        self : object
            The estimator.
        """
        check_is_fitted(self)
        self._check_parameters()
        index = require_local(self._index, "remove")
        check_not_labels(indices, self._catalog.pandas_index, "indices")
        check_training_order(indices, self._catalog.pandas_index, "indices")
        rows = index.positions_of(np.unique(_check_row_indices(indices, index.n_indices)))
        self._remove_rows(index, index.without_removed(rows[rows >= 0]))
        self._choose_again_if_outdated()
        return self

    def _remove_rows(self, index: Index, rows: Array) -> None:
        """Replace ``index`` by one without the active rows at these positions."""
        new_index = remove_rows(index, rows, self._make_workers(index.metric))
        self._set_index(new_index)
        if new_index.n_rows < index.n_rows or not new_index.n_active:
            self._seeds = self._seeds.without_swaps()
        # Once most of the entries must have lost their rows, it pays to look for them.
        codebooks = self._catalog.codebooks.values()
        if any(codebook.n_groups > 2 * new_index.n_rows for codebook in codebooks):
            self._catalog = self._catalog.restricted_to(new_index.codes())
