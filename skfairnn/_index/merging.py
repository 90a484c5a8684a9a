"""Combine the answers from several blocks of queries, or from several parts.

In `Draws.times`, the lowest wins. It holds arrival times for draws (their logarithms
under weights), and priorities for votes and for ties among the nearest rows.
"""

from collections.abc import Sequence

import numpy as np

from .._search.draws import Draws, padded_draws
from .._search.listing import Listing
from .._utils.arrays import offsets_from_sizes
from .._utils.typing import Array

# `append_draws` sorts the entries of each query by these keys.
_KEPT = 0
_PADDING = 1
_DROPPED = 2

#: Up to this many columns, comparing all the pairs of entries is faster than sorting.
_MAX_COLUMNS_TO_COMPARE = 16
#: Every row index fits in this many bits, even if the rows are spread over many shards.
_ROW_INDEX_BITS = 40


def concatenate_blocks(blocks: Sequence[Draws]) -> Draws:
    if len(blocks) == 1:
        return blocks[0]
    rows, distances, times = zip(*blocks, strict=True)
    return Draws(np.concatenate(rows), np.concatenate(distances), np.concatenate(times))


def offset_rows(draws: Draws, offset: int) -> Draws:
    """Return the draws with ``offset`` added to each row index. Padding stays -1."""
    if not offset:
        return draws
    return draws._replace(rows=np.where(draws.rows < 0, -1, draws.rows + offset))


def _concatenate_columns(answers: Sequence[Draws]) -> Draws:
    """Put several `Draws` for the same queries side by side."""
    rows, distances, times = zip(*answers, strict=True)
    return Draws(
        rows=np.concatenate(rows, axis=1),
        distances=np.concatenate(distances, axis=1),
        times=np.concatenate(times, axis=1),
    )


def merge_by_time(answers: Sequence[Draws], n_neighbors: int) -> Draws:
    """Merge draws from disjoint sets of rows, keeping those with the lowest ``times``.

    A neighbor's time is random, whatever part it is in. So the lowest over all the parts
    are a fair sample of all the neighbors.
    """
    if len(answers) == 1:
        return answers[0]
    draws = _concatenate_columns(answers)
    order = draws.times.argsort(axis=1, kind="stable")
    return draws.reorder(order[:, :n_neighbors])


def merge_by_distance(answers: Sequence[Draws], n_neighbors: int) -> Draws:
    """Merge the nearest rows of disjoint sets. The lower priority wins a tie."""
    if len(answers) == 1:
        return answers[0]
    draws = _concatenate_columns(answers)
    order = np.lexsort((draws.times, draws.distances))  # the last key sorts first
    return draws.reorder(order[:, :n_neighbors])


def append_draws(draws: Draws, extra: Draws, keep_extra: Array, n_columns: int) -> Draws:
    """Return each query's draws, followed by the selected entries of ``extra``.

    ``keep_extra`` is a boolean mask with the shape of ``extra.rows``. The padding of
    ``draws`` is dropped first, and the result is cut or padded to ``n_columns`` columns.
    """
    n_queries = len(keep_extra)
    combined = _concatenate_columns([draws, extra, padded_draws(n_queries, n_columns)])

    # A stable sort puts the kept entries first and the new padding next. The dropped
    # entries come last, and are cut off.
    is_kept = np.hstack([draws.rows >= 0, keep_extra])
    padding_keys = np.full((n_queries, n_columns), _PADDING)
    sort_keys = np.hstack([np.where(is_kept, _KEPT, _DROPPED), padding_keys])
    order = np.argsort(sort_keys, axis=1, kind="stable")
    return combined.reorder(order[:, :n_columns])


def isin_by_query(rows: Array, other_rows: Array) -> Array:
    """Return whether each entry of ``rows[i]``, even -1, occurs in ``other_rows[i]``."""
    if rows.shape[1] <= _MAX_COLUMNS_TO_COMPARE:
        matches_by_column = [rows == column[:, None] for column in other_rows.T]
        return np.any(matches_by_column, axis=0)
    # Give each query a range of numbers of its own, so that one call serves them all.
    query_offsets = np.arange(len(rows), dtype=np.int64)[:, None] << _ROW_INDEX_BITS
    return np.isin(rows + query_offsets, other_rows + query_offsets)


def concatenate_listings(chunks: list[Listing]) -> Listing:
    arrays_by_field = zip(*chunks, strict=True)
    return Listing(*(np.concatenate(arrays) for arrays in arrays_by_field))


def merge_listings(chunks: list[Listing], n_queries: int) -> list[Listing]:
    """Regroup listings so that each of ``n_queries`` queries appears once, in order.

    Chunks from several parts or backends can repeat a query, or be out of order.
    """
    query_indices = np.concatenate([chunk.queries for chunk in chunks])
    if len(query_indices) == n_queries and (query_indices[1:] > query_indices[:-1]).all():
        return chunks

    _, counts, rows, distances = concatenate_listings(chunks)
    order = np.argsort(np.repeat(query_indices, counts), kind="stable")
    total_counts = np.bincount(query_indices, weights=counts, minlength=n_queries)
    merged = Listing(
        queries=np.arange(n_queries),
        counts=total_counts.astype(np.intp),
        rows=rows[order],
        distances=distances[order],
    )
    return [merged]


def listings_to_csr(chunks: list[Listing]) -> tuple[Array, Array, Array]:
    """Return the CSR ``indptr``, ``indices`` and ``data`` of listings in query order."""
    _, counts, rows, distances = concatenate_listings(chunks)
    return offsets_from_sizes(counts), rows, distances
