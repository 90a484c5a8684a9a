"""Joining draws: side by side for more queries, or by arrival time for more rows."""

from collections.abc import Sequence

import numpy as np

from .._search.draws import Draws, padded_draws
from .._search.listing import Listing
from .._utils.arrays import offsets_from_sizes
from .._utils.typing import Array

#: The order in which `append_draws` keeps entries.
_SHOWN, _PADDING, _HIDDEN = range(3)
#: Up to this many columns, comparing them all is quicker than sorting.
_FEW = 16
#: Enough for the number of any row, also over many shards.
_ROW_BITS = 40


def concatenate_blocks(blocks: Sequence[Draws]) -> Draws:
    """The draws of consecutive blocks of queries."""
    if len(blocks) == 1:
        return blocks[0]
    return Draws(*map(np.concatenate, zip(*blocks, strict=True)))


def offset_rows(draws: Draws, offset: int) -> Draws:
    if not offset:
        return draws
    return draws._replace(rows=np.where(draws.rows < 0, -1, draws.rows + offset))


def _side_by_side(parts: Sequence[Draws]) -> Draws:
    return Draws(*map(np.hstack, zip(*parts, strict=True)))


def merge_by_time(parts: Sequence[Draws], size: int) -> Draws:
    """Merge draws from disjoint rows.

    Each neighbor arrives at its own rate, whatever part it is in, so the earliest of
    all are a fair sample of all. No part needs to know the others' sizes.
    """
    if len(parts) == 1:
        return parts[0]
    draws = _side_by_side(parts)
    return draws.reorder(np.argsort(draws.times, axis=1, kind="stable")[:, :size])


def merge_by_distance(parts: Sequence[Draws], size: int) -> Draws:
    """Merge the nearest of disjoint rows; ``times`` are the lots that settle ties."""
    if len(parts) == 1:
        return parts[0]
    draws = _side_by_side(parts)
    return draws.reorder(np.lexsort((draws.times, draws.distances))[:, :size])


def append_draws(draws: Draws, more: Draws, wanted: Array, size: int) -> Draws:
    """The draws, then the ``wanted`` ones of ``more``, cut or padded to ``size``."""
    both = _side_by_side([draws, more, padded_draws(len(wanted), size)])
    is_shown = np.hstack([draws.rows >= 0, wanted])
    padding = np.full((len(wanted), size), _PADDING)
    kinds = np.hstack([np.where(is_shown, _SHOWN, _HIDDEN), padding])
    return both.reorder(np.argsort(kinds, axis=1, kind="stable")[:, :size])


def isin_by_query(values: Array, among: Array) -> Array:
    """Whether each of ``values[i]`` is in ``among[i]``; both hold rows, or -1."""
    if values.shape[1] <= _FEW:
        return np.any([values == column[:, None] for column in among.T], axis=0)
    shifts = np.arange(len(values), dtype=np.int64)[:, None] << _ROW_BITS
    return np.isin(values + shifts, among + shifts)


def merge_listings(chunks: list[Listing], n_queries: int) -> list[Listing]:
    """Chunks that have each query once and in order, from those of several searches."""
    queries = np.concatenate([chunk.queries for chunk in chunks])
    if len(queries) == n_queries and (queries[1:] > queries[:-1]).all():
        return chunks
    _, counts, rows, distances = map(np.concatenate, zip(*chunks, strict=True))
    order = np.argsort(np.repeat(queries, counts), kind="stable")
    counts = np.bincount(queries, counts, n_queries).astype(np.intp)
    return [Listing(np.arange(n_queries), counts, rows[order], distances[order])]


def listings_to_csr(chunks: list[Listing]) -> tuple[Array, Array, Array]:
    """The arrays of a CSR matrix: indptr, rows and distances."""
    _, counts, rows, distances = map(np.concatenate, zip(*chunks, strict=True))
    return offsets_from_sizes(counts), rows, distances
