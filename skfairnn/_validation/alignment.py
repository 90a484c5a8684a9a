"""Refuse pandas input whose index contradicts the positions by which rows are read."""

from typing import Any, NamedTuple

import numpy as np
from narwhals.dependencies import (
    get_pandas,
    is_pandas_dataframe,
    is_pandas_index,
    is_pandas_series,
)

from .._compiled.random import mix_bits
from .._utils.checks import InvalidArgumentError

_N_HASHES = 2**64


def _index_of(table: Any) -> Any:
    if table is None or not (is_pandas_series(table) or is_pandas_dataframe(table)):
        return None
    return table.index


def _are_equal(index: Any, other: Any) -> bool:
    """Return whether two indices have equal labels in order, whatever their dtypes."""
    if index.dtype == other.dtype:
        return index.equals(other)
    return index.astype(object).equals(other.astype(object))


def _counts_from(index: Any, start: int) -> bool:
    """Return whether the labels of an index are the integers from ``start`` on."""
    return _are_equal(index, get_pandas().RangeIndex(start, start + len(index)))


def _hash_labels(index: Any, start: int) -> tuple[int, int]:
    """Return a hash of the labels in any order, and one of the labels at their positions.

    Both are sums, so that a batch whose first position is ``start`` can be added.
    """
    try:
        hashes = get_pandas().util.hash_pandas_object(index).to_numpy()
    except (TypeError, UnicodeError):  # Equal hashes make every order pass.
        hashes = np.zeros(len(index), np.uint64)
    positions = np.arange(start, start + len(index), dtype=np.uint64)
    return int(hashes.sum()), int(mix_bits(hashes + positions).sum())


def _order_error(argument: str, rows: str) -> InvalidArgumentError:
    return InvalidArgumentError(
        f"{argument} has the pandas index of {rows} in another order, but is read by "
        f"position. Put it in the order of {rows}, or pass {argument}.to_numpy() if its "
        "positions are right."
    )


def check_aligned(X: Any, **arguments: Any) -> None:
    """Raise an error if an argument has the index of ``X``, but in another order."""
    for argument, values in arguments.items():
        index = _index_of(values)
        X_index = None if index is None else _index_of(X)
        if X_index is None or _are_equal(index, X_index):
            continue
        if len(index) == len(X_index) and set(index) == set(X_index):
            raise _order_error(argument, "X")


class IndexDigest(NamedTuple):
    """What an estimator remembers of the pandas index of its training rows."""

    n_rows: int = 0
    #: Whether each row's label is its position.
    are_positions: bool = True
    #: The two results of `_hash_labels`.
    any_order_hash: int = 0
    in_order_hash: int = 0
    #: The name of the index, if that is a text.
    name: str | None = None

    def with_rows_added(self, X: Any) -> "IndexDigest | None":
        """Return the record with the rows of ``X`` added, or None if X has no index."""
        index = _index_of(X)
        if index is None:
            return None
        any_order_hash, in_order_hash = _hash_labels(index, self.n_rows)
        return IndexDigest(
            n_rows=self.n_rows + len(index),
            are_positions=self.are_positions and _counts_from(index, self.n_rows),
            any_order_hash=(self.any_order_hash + any_order_hash) % _N_HASHES,
            in_order_hash=(self.in_order_hash + in_order_hash) % _N_HASHES,
            name=str(index.name) if isinstance(index.name, str) else None,
        )

    def without_labels(self) -> "IndexDigest":
        """Return a digest from which no label can be worked out, given all the others."""
        if self.are_positions:
            return self
        return self._replace(any_order_hash=0, in_order_hash=0)


def check_training_order(values: Any, digest: IndexDigest | None, argument: str) -> None:
    """Raise an error if ``values`` has the training rows' index in another order."""
    index = _index_of(values)
    if index is None or digest is None or len(index) != digest.n_rows:
        return
    if digest.are_positions and _counts_from(index, 0):
        return
    any_order_hash, in_order_hash = _hash_labels(index, 0)
    if any_order_hash == digest.any_order_hash and in_order_hash != digest.in_order_hash:
        raise _order_error(argument, "the training rows")


def _holds_labels(values: Any, digest: IndexDigest | None) -> bool:
    """Return whether pandas input shows that it holds labels of an index."""
    if is_pandas_index(values):
        return values.dtype != bool
    if digest is None or not is_pandas_series(values) or values.dtype == bool:
        return False
    if digest.name is not None and values.name == digest.name:
        return True
    # This is what ``index.to_series()`` gives.
    return (
        values.dtype.kind in "iu"
        and values.tolist() == values.index.tolist()
        and not _counts_from(values.index, 0)
    )


def check_not_labels(values: Any, digest: IndexDigest | None, argument: str) -> None:
    """Refuse a pandas index as positions, unless the training rows' labels were those.

    ``values`` may also be a list with an entry for each query.
    """
    if digest is not None and digest.are_positions:
        return
    entries = values if isinstance(values, list | tuple) else [values]
    if any(_holds_labels(entry, digest) for entry in entries):
        raise InvalidArgumentError(
            f"{argument} takes positions of training rows, but got the labels of a "
            "pandas index, which need not be those. Pass "
            "frame.index.get_indexer(labels), or labels.to_numpy() if they are positions."
        )
