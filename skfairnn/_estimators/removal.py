"""Taking rows out of an index."""

from collections.abc import Set
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array
from .._validation.arguments import read_vector


def _check_indices(indices: Any, n_rows: int) -> Array:
    rows = read_vector(list(indices) if isinstance(indices, Set) else indices, "indices")
    if rows.dtype == bool and rows.shape == (n_rows,):
        return np.flatnonzero(rows)
    if rows.size and rows.dtype.kind not in "iu":
        raise InvalidArgumentError(
            f"indices must be numbers of training rows, or a boolean for each of the "
            f"{n_rows}. Got {rows.dtype} values of shape {rows.shape}."
        )
    if len(wrong := rows[(rows < 0) | (rows >= n_rows)]):
        raise InvalidArgumentError(
            f"indices has {wrong[0]}, which is out of range for {n_rows} training rows. "
            "Give positions, without padding. Nothing was removed."
        )
    return rows.astype(np.intp).ravel()


class RemovalMixin:
    _index: Any
    _local_index: Any

    def remove(self, indices: Any) -> Self:
        """Never again return these rows, count them or give them a vote.

        The others keep their numbers, `partial_fit` numbers on, and saving keeps it.
        Removing a row twice is harmless. It is a lasting mask and no erasure: the values
        stay, also in a saved file, until a new `fit`. Under ``X=None`` a removed row is
        still a query.

        Parameters
        ----------
        indices : array-like of int, or of bool of shape (n_samples_fit,)
            Positions of training rows, or a mask of those to remove.

        Returns
        -------
        self : object
        """
        check_is_fitted(self)
        index = self._local_index("remove")
        self._index = index.with_removed(_check_indices(indices, index.n_rows))
        return self
