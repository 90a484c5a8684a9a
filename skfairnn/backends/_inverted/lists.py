"""From sparse rows to posting lists: for each column, the rows that have it."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._metrics.rows import as_csr, find_columns, row_norms, row_of_entries
from ..._search.sets import OVERLAPPING, SetFamily
from ..._utils.arrays import ceil_div, offsets_from_sizes, round_up
from ..._utils.limits import CACHE_BLOCK_VALUES
from ..._utils.typing import Array, Matrix
from .._problem import Problem
from .scores import UNIT, Postings

#: A column is common if one row in this many has it.
_COMMON = 32
#: Sets keep at most this many of their common items as bits.
_MOST_BITS = 256


class Items(NamedTuple):
    """The entries of some rows, each row's from the rarest on."""

    X: Matrix
    owners: Array
    lists: Array  # -1 for a column that has none
    values: Array

    @classmethod
    def of(cls, X: Matrix, columns: Array, numbers: Array) -> Self:
        X = as_csr(X)
        owners = row_of_entries(X)
        lists = numbers[find_columns(columns, X.indices)]
        order = np.argsort((owners << 32) | (lists + 1), kind="stable")  # by row, by list
        return cls(X, owners, lists[order], X.data[order])

    def sum(self, values: Array) -> Array:
        return np.bincount(self.owners, values, self.X.shape[0]).astype(np.float64)

    def select(self, kept: Array) -> tuple[Array, Array]:
        """Where each row's kept lists start, and those lists."""
        starts = offsets_from_sizes(kept)[self.X.indptr]
        return starts, self.lists[kept].astype(np.int32)

    def units(self) -> Array:
        """The values of the rows at length 1. One too short for that counts as zero."""
        norms = row_norms(self.X)
        return (self.values / np.where(norms > 0, norms, np.inf)[self.owners]).clip(-1, 1)

    def masks(self, first: int, n_words: int) -> Array:
        """For each row, a bit for each of its lists from ``first`` on."""
        bits = np.zeros((self.X.shape[0], 64 * n_words), bool)
        common = (self.lists >= first) & (n_words > 0)
        bits[self.owners[common], self.lists[common] - first] = True
        return np.packbits(bits).view(np.uint64).reshape(len(bits), n_words)


def as_planes(masks: Array) -> Array:
    """Transpose bits, from (words, rows) to (64 * words, tiles of 64 rows)."""
    n_words, n_rows = masks.shape
    planes = np.zeros((n_words, 8, 8, ceil_div(n_rows, 64) * 8), np.uint8)
    for word, byte in np.ndindex(n_words, 8):  # a byte at a time, to hold little
        column = masks[word].view(np.uint8)[None, byte::8]
        bits = np.unpackbits(column, axis=0, bitorder="little")
        planes[word, byte, :, : n_rows // 8] = np.packbits(bits, 1, bitorder="little")
    return planes.reshape(64 * n_words, planes.shape[3]).view(np.uint64)


def build_lists(
    X: Matrix,
    counts: Array,
    items_of: Callable[[Matrix], Items],
    of_sets: bool,
    problem: Problem,
) -> tuple[SetFamily, Postings]:
    """``counts`` has the length of each list."""
    n, n_common = X.shape[0], int(np.sum(counts * _COMMON > X.shape[0]))
    n_common = min(n_common, _MOST_BITS) if of_sets else n_common
    first, padded = len(counts) - n_common, round_up(n, 16)
    lists = np.empty(X.nnz, np.int32)
    values = np.empty(X.nnz, bool if of_sets else np.int16)
    factors = np.zeros(padded, np.float32)
    masks = np.zeros((ceil_div(n_common, 64) if of_sets else 0, padded), np.uint64)

    def read(block: slice) -> None:
        items, span = items_of(X[block]), slice(*X.indptr[[block.start, block.stop]])
        lists[span], masks[:, block] = items.lists, items.masks(first, len(masks)).T
        if of_sets:
            factors[block] = np.diff(items.X.indptr)
        else:
            values[span] = np.rint(UNIT * (units := items.units()))
            factors[block] = np.sqrt(items.sum(units**2 * (items.lists >= first)))

    problem.workers.map(
        read, n, problem.space.n_rows_holding(CACHE_BLOCK_VALUES // 4), "Indexing"
    )
    by_list = sparse.csr_array((values, lists, X.indptr), (n, len(counts))).tocsc()
    members = by_list.indices.astype(np.int32, copy=False)
    offsets, owner_offsets = by_list.indptr.astype(np.int64), X.indptr.astype(np.int64)
    family = SetFamily(OVERLAPPING, members, offsets, lists, owner_offsets)
    values = np.empty(0, np.int16) if of_sets else by_list.data
    return family, Postings(values, factors, masks, as_planes(masks), first)
