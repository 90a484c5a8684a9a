"""Which of a tree's rows are not removed, so that a descent can skip the others."""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled.jit import inline, kernel, read_only
from ..._utils.arrays import round_up
from ..._utils.typing import Array
from .order import FAN, LEAF


class ActiveRows(NamedTuple):
    """All empty while no row is removed."""

    #: For each leaf, a bit for each row that is left.
    rows: Array
    #: For each tile, a bit for each child that has some; and how many each has.
    children: Array
    counts: Array


NO_REMOVALS = read_only(
    ActiveRows(
        np.empty(0, np.uint32), np.empty(0, np.uint8), np.empty((0, FAN), np.int32)
    )
)


def everything(n_rows: int, n_levels: int) -> ActiveRows:
    levels, size = [], LEAF
    for _ in range(n_levels):
        starts = np.arange(0, round_up(n_rows, size * FAN), size, dtype=np.int64)
        levels.append((n_rows - starts).clip(0, size))
        size *= FAN
    counts = np.concatenate(levels).astype(np.int32).reshape(-1, FAN)
    children = np.packbits(counts > 0, axis=1, bitorder="little").ravel()
    return ActiveRows(((1 << levels[0]) - 1).astype(np.uint32), children, counts)


@kernel
def mark_removed(active_rows: ActiveRows, first_tiles: Array, elements: Array) -> None:
    for element in elements:
        node, bit = element // LEAF, 1 << element % LEAF
        if active_rows.rows[node] & bit:
            active_rows.rows[node] -= bit
            for first in first_tiles:
                tile, child = first + node // FAN, node % FAN
                active_rows.counts[tile, child] -= 1
                if active_rows.counts[tile, child] == 0:
                    active_rows.children[tile] -= 1 << child
                node //= FAN


@inline
def living_rows(active_rows: ActiveRows, leaf: int) -> Any:
    return np.int64(active_rows.rows[np.uint64(leaf)]) if len(active_rows.rows) else -1


@inline
def living_children(active_rows: ActiveRows, tile: int) -> Any:
    return (
        np.int64(active_rows.children[np.uint64(tile)]) if len(active_rows.rows) else -1
    )
