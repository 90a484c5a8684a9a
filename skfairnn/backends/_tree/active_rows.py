"""Track which rows of a k-d tree are active, so that queries skip the rest."""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled.jit import inline, kernel, read_only
from ..._utils.arrays import round_up
from ..._utils.typing import Array
from .layout import LEAF_SIZE, N_CHILDREN

_ALL_BITS = -1


class ActiveRows(NamedTuple):
    """The active rows under each node. All the arrays are empty if no row is removed."""

    #: Shape (n_leaves,), padded to whole tiles. Bit ``j`` is set if row ``j`` of the leaf
    #: is active.
    row_masks: Array
    #: Shape (n_tiles,). Bit ``j`` is set if child ``j`` has an active row.
    child_masks: Array
    #: Shape (n_tiles, N_CHILDREN). The number of active rows under each child.
    counts: Array


NO_REMOVALS = read_only(
    ActiveRows(
        row_masks=np.empty(0, np.uint32),
        child_masks=np.empty(0, np.uint8),
        counts=np.empty((0, N_CHILDREN), np.int32),
    )
)


def all_rows_active(n_rows: int, n_levels: int) -> ActiveRows:
    """Return writable `ActiveRows` in which every row is active.

    ``n_levels`` is the number of levels below the root.
    """
    counts_by_level = []
    node_size = LEAF_SIZE
    for _ in range(n_levels):
        # A level is padded to whole tiles with nodes that have no rows.
        n_padded_rows = round_up(n_rows, node_size * N_CHILDREN)
        node_starts = np.arange(0, n_padded_rows, node_size, dtype=np.int64)
        counts_by_level.append((n_rows - node_starts).clip(0, node_size))
        node_size *= N_CHILDREN
    leaf_sizes = counts_by_level[0]
    counts = np.concatenate(counts_by_level).astype(np.int32).reshape(-1, N_CHILDREN)
    return ActiveRows(
        row_masks=((1 << leaf_sizes) - 1).astype(np.uint32),
        child_masks=np.packbits(counts > 0, axis=1, bitorder="little").ravel(),
        counts=counts,
    )


@inline
def mark_element_removed(
    active_rows: ActiveRows, first_tiles: Array, element: int
) -> None:
    """Record in ``active_rows`` that one row is removed, unless it is already."""
    node = element // LEAF_SIZE
    row_bit = 1 << (element % LEAF_SIZE)
    if not active_rows.row_masks[node] & row_bit:
        return
    active_rows.row_masks[node] -= row_bit

    # The leaf and each of its ancestors lose one row.
    for first_tile in first_tiles:
        tile = first_tile + node // N_CHILDREN
        child = node % N_CHILDREN
        active_rows.counts[tile, child] -= 1
        if active_rows.counts[tile, child] == 0:
            active_rows.child_masks[tile] -= 1 << child
        node //= N_CHILDREN


@kernel
def mark_removed(active_rows: ActiveRows, first_tiles: Array, elements: Array) -> None:
    for element in elements:
        mark_element_removed(active_rows, first_tiles, element)


@inline
def active_row_mask(active_rows: ActiveRows, leaf: int) -> Any:
    """Return a bit mask of the active rows of a leaf; all ones if no row is removed."""
    if len(active_rows.row_masks):
        return np.int64(active_rows.row_masks[np.uint64(leaf)])
    return _ALL_BITS


@inline
def active_child_mask(active_rows: ActiveRows, tile: int) -> Any:
    """Return a bit mask of a tile's children with active rows, like `active_row_mask`."""
    if len(active_rows.row_masks):
        return np.int64(active_rows.child_masks[np.uint64(tile)])
    return _ALL_BITS


@inline
def count_active_rows(active_rows: ActiveRows, first_tile: int, nodes: Array) -> int:
    """Count the active rows under some nodes of the level that starts at ``first_tile``.

    ``active_rows`` must not be `NO_REMOVALS`.
    """
    n_active = 0
    for node in nodes:
        n_active += active_rows.counts[first_tile + node // N_CHILDREN, node % N_CHILDREN]
    return n_active
