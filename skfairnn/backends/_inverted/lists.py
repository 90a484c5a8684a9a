"""Build posting lists from sparse rows."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._metrics.rows import as_float64_csr, entry_row_indices, find_columns, row_norms
from ..._search.sets import OVERLAPPING, SetFamily
from ..._utils.arrays import ceil_div, offsets_from_sizes, round_up
from ..._utils.limits import CACHE_BLOCK_VALUES
from ..._utils.typing import Array, Matrix
from .._problem import Problem
from .scores import BITS_PER_WORD, ROWS_PER_TILE, ROWS_PER_VECTOR, VALUE_SCALE, Postings

#: An item is common if more than one in this many rows have it.
_COMMON_ONE_IN = 32
#: Sets store their common items as bits, so they have at most this many common items.
_MAX_COMMON_SET_ITEMS = 256


class RowEntries(NamedTuple):
    """The nonzero entries of some rows, sorted by row and then from rare to common.

    The three arrays have one value for each entry. The entries of row ``i`` are at
    positions ``X.indptr[i]:X.indptr[i + 1]``.
    """

    #: The rows as a CSR array. Its own entries are still in the order of the columns.
    X: Matrix
    #: The row of ``X`` that each entry belongs to.
    row_indices: Array
    #: The posting list of each entry's column, or -1 if no training row has that column.
    list_ids: Array
    values: Array

    @classmethod
    def from_rows(cls, X: Matrix, columns: Array, list_of_column: Array) -> Self:
        """Find the posting list of each entry of ``X``, and sort the entries.

        ``columns`` has the sorted columns that the training rows use. ``list_of_column``
        has the list id for each of them, followed by a -1 for all other columns.
        """
        X = as_float64_csr(X)
        row_indices = entry_row_indices(X)
        list_ids = list_of_column[find_columns(columns, X.indices)]
        # One 64-bit key sorts by row first, and by list id second. Adding 1 keeps the id
        # -1 from setting all the bits. `row_indices` is sorted already.
        order = np.argsort((row_indices << 32) | (list_ids + 1), kind="stable")
        return cls(
            X=X, row_indices=row_indices, list_ids=list_ids[order], values=X.data[order]
        )

    def sum_by_row(self, entry_values: Array) -> Array:
        """Add up an array with one value for each entry, to get one sum for each row."""
        n_rows = self.X.shape[0]
        return np.bincount(self.row_indices, entry_values, n_rows).astype(np.float64)

    def select_lists(self, is_selected: Array) -> tuple[Array, Array]:
        """Return ``(indptr, list_ids)`` by row, for the entries that a mask selects."""
        # Count the selected entries that come before the start of each row.
        indptr = offsets_from_sizes(is_selected)[self.X.indptr]
        return indptr, self.list_ids[is_selected].astype(np.int32)

    def normalized_values(self) -> Array:
        """Return the value of each entry after its row is scaled to unit norm.

        A row whose norm underflows to zero gets zeros.
        """
        norms = row_norms(self.X)
        divisors = np.where(norms > 0, norms, np.inf)
        # Clipping removes any excess that comes from rounding the norm.
        return (self.values / divisors[self.row_indices]).clip(-1, 1)

    def common_item_masks(self, first_common_list: int, n_words: int) -> Array:
        """Return a bit mask of each row's common items, of shape (n_rows, n_words).

        The words are uint64, and have a bit for each list from ``first_common_list`` on.
        If ``n_words`` is 0, the masks are empty.
        """
        n_rows = self.X.shape[0]
        bits = np.zeros((n_rows, BITS_PER_WORD * n_words), bool)
        has_bit = (self.list_ids >= first_common_list) & (n_words > 0)
        bit_indices = self.list_ids[has_bit] - first_common_list
        bits[self.row_indices[has_bit], bit_indices] = True
        return np.packbits(bits).view(np.uint64).reshape(n_rows, n_words)


def _masks_to_planes(masks: Array) -> Array:
    """Transpose masks (n_words, n_rows) into planes (64 * n_words, n_tiles).

    Both are uint64, and ``n_rows`` is a multiple of 8.
    """
    n_words, n_rows = masks.shape
    bytes_per_plane = ceil_div(n_rows, ROWS_PER_TILE) * 8  # 8 bytes for each tile
    # The first three axes are the word, the byte in the word, and the bit in the byte.
    planes = np.zeros((n_words, 8, 8, bytes_per_plane), np.uint8)
    # Unpacked bits are eight times as large, so take one byte of every row at a time.
    for word, byte in np.ndindex(n_words, 8):
        # The shapes are (1, n_rows), then (8, n_rows), then (8, n_rows // 8).
        byte_of_each_row = masks[word].view(np.uint8)[None, byte::8]
        bits = np.unpackbits(byte_of_each_row, axis=0, bitorder="little")
        packed_by_item = np.packbits(bits, axis=1, bitorder="little")
        planes[word, byte, :, : n_rows // 8] = packed_by_item
    return planes.reshape(BITS_PER_WORD * n_words, bytes_per_plane).view(np.uint64)


def build_posting_lists(
    X: Matrix,
    column_counts: Array,
    get_entries: Callable[[Matrix], RowEntries],
    rows_are_sets: bool,
    problem: Problem,
) -> tuple[SetFamily, Postings]:
    """Build the posting lists of the CSR rows ``X``, and the data for scoring the rows.

    ``column_counts`` has the number of rows that have each column in use.
    """
    n_rows = X.shape[0]
    n_lists = len(column_counts)
    n_common = int(np.sum(column_counts * _COMMON_ONE_IN > n_rows))
    if rows_are_sets:
        n_common = min(n_common, _MAX_COMMON_SET_ITEMS)
    first_common_list = n_lists - n_common
    n_mask_words = ceil_div(n_common, BITS_PER_WORD) if rows_are_sets else 0

    # 1. Go through the rows. For sets, `values` is only a placeholder.
    n_padded_rows = round_up(n_rows, ROWS_PER_VECTOR)
    list_ids = np.empty(X.nnz, np.int32)
    values = np.empty(X.nnz, bool if rows_are_sets else np.int16)
    row_factors = np.zeros(n_padded_rows, np.float32)
    masks = np.zeros((n_mask_words, n_padded_rows), np.uint64)

    def index_block(block: slice) -> None:
        entries = get_entries(X[block])
        entry_range = slice(X.indptr[block.start], X.indptr[block.stop])
        list_ids[entry_range] = entries.list_ids
        masks[:, block] = entries.common_item_masks(first_common_list, n_mask_words).T
        if rows_are_sets:
            row_factors[block] = np.diff(entries.X.indptr)
        else:
            normalized = entries.normalized_values()
            values[entry_range] = np.rint(VALUE_SCALE * normalized)
            is_common = entries.list_ids >= first_common_list
            row_factors[block] = np.sqrt(entries.sum_by_row(normalized**2 * is_common))

    # Indexing makes several arrays for each entry, so take a quarter of the usual block.
    rows_per_block = problem.space.n_rows_holding(CACHE_BLOCK_VALUES // 4)
    problem.workers.map(index_block, n_rows, rows_per_block, "Indexing")

    # 2. Transpose, from the lists of each row to the rows of each list.
    by_list = sparse.csr_array((values, list_ids, X.indptr), (n_rows, n_lists)).tocsc()
    members = by_list.indices.astype(np.int32, copy=False)
    list_offsets = by_list.indptr.astype(np.int64)
    row_offsets = X.indptr.astype(np.int64)
    family = SetFamily(OVERLAPPING, members, list_offsets, list_ids, row_offsets)

    # Reusing the name frees the values in row order before the planes are allocated.
    values = np.empty(0, np.int16) if rows_are_sets else by_list.data
    postings = Postings(
        values=values,
        row_factors=row_factors,
        masks=masks,
        planes=_masks_to_planes(masks),
        first_common_list=first_common_list,
    )
    return family, postings
