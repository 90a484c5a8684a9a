"""Which of a tree's rows are not removed, so that a descent can skip the others."""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled.jit import frozen, inline, kernel
from ..._utils.arrays import round_up
from ..._utils.typing import Array
from .order import FAN, LEAF


class Living(NamedTuple):
    """All empty while no row is removed."""

    #: For each leaf, a bit for each row that is left.
    rows: Array
    #: For each tile, a bit for each child that has some; and how many each has.
    children: Array
    counts: Array


ALL_LIVING = frozen(
    Living(np.empty(0, np.uint32), np.empty(0, np.uint8), np.empty((0, FAN), np.int32))
)


def everything(n_rows: int, n_levels: int) -> Living:
    levels, size = [], LEAF
    for _ in range(n_levels):
        starts = np.arange(0, round_up(n_rows, size * FAN), size, dtype=np.int64)
        levels.append((n_rows - starts).clip(0, size))
        size *= FAN
    counts = np.concatenate(levels).astype(np.int32).reshape(-1, FAN)
    children = np.packbits(counts > 0, axis=1, bitorder="little").ravel()
    return Living(((1 << levels[0]) - 1).astype(np.uint32), children, counts)


@kernel
def strike(living: Living, first_tiles: Array, elements: Array) -> None:
    for element in elements:
        node, bit = element // LEAF, 1 << element % LEAF
        if living.rows[node] & bit:
            living.rows[node] -= bit
            for first in first_tiles:
                tile, child = first + node // FAN, node % FAN
                living.counts[tile, child] -= 1
                if living.counts[tile, child] == 0:
                    living.children[tile] -= 1 << child
                node //= FAN


@inline
def living_rows(living: Living, leaf: int) -> Any:
    return np.int64(living.rows[np.uint64(leaf)]) if len(living.rows) else -1


@inline
def living_children(living: Living, tile: int) -> Any:
    return np.int64(living.children[np.uint64(tile)]) if len(living.rows) else -1
