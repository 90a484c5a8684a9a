"""Descending a tree: to the nodes that are worth probing, or to every candidate."""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import helper, inline, kernel
from ..._metrics.pairs import Pairs, prefetch_row
from ..._search.sets import SetFamily
from ..._utils.arrays import fast_full
from ..._utils.tuning import DescentTuning
from ..._utils.typing import Array
from .nodes import (
    Tree,
    child_scores,
    children_among,
    children_within,
    node_limit,
    row_limit,
    row_scores,
    rows_among,
    rows_within,
)
from .order import FAN, FAN_BITS, LEAF, node_bits

#: Room that is set aside for each query's nodes at first.
_USUAL_NODES = 32
_BYTE = np.uint64(8)


class TreeScreen(NamedTuple):
    """A probe is measured at once, which is cheap on few columns. A scan descends."""

    tree: Tree
    points: Array
    reach: Array
    ranges: Array  # of the elements that each query may have
    levels: Array  # of each query's chosen nodes
    members: Array
    pairs: Pairs

    def admits(self, i: int, element: int, degree: int) -> bool:
        return True

    def preload(self, element: int) -> None:
        prefetch_row(self.pairs, self.members[np.uint64(element)])

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        size, tree, point, reach = 0, self.tree, self.points[i], self.reach[i]
        low, high = self.ranges[i, 0], self.ranges[i, 1]
        top = self.levels[i]
        for j in set_ids:
            size = _list_under(tree, point, reach, low, high, top, j, candidates, size)
        return size


@helper
def _list_under(
    tree: Tree,
    point: Array,
    reach: float,
    low: int,
    high: int,
    top: int,
    node: Any,
    candidates: Array,
    size: int,
) -> int:
    """Add a node's candidates to the pool, and return its size.

    The stack is two words: a byte for each level, with a bit for each child to visit.
    """
    limit, level, node = node_limit(tree.term, reach), top, np.int64(node)
    waiting = upper = np.uint64(0)
    while True:
        if level == 0:
            first, second = row_scores(tree, node, point)
            most = row_limit(tree, node, reach)
            hits = rows_among(tree, node, low, high) & rows_within(first, second, most)
            while hits:
                candidates[np.uint64(size)] = node * LEAF + simd.lowest_set_bit(hits)
                size += 1
                hits &= hits - 1
        else:
            least = child_scores(tree, level, node, point)[0]
            hits = children_among(tree, level, node, low, high, False)
            upper = upper << _BYTE | waiting >> np.uint64(56)
            waiting = waiting << _BYTE | np.uint64(hits & children_within(least, limit))
            level, node = level - 1, node * FAN
        while level < top and not waiting & np.uint64(255):
            waiting, upper = waiting >> _BYTE | upper << np.uint64(56), upper >> _BYTE
            level, node = level + 1, node >> FAN_BITS
        if level == top:
            return size
        node = node & -FAN | np.int64(simd.lowest_set_bit(waiting))
        waiting &= waiting - np.uint64(1)


class Choice(NamedTuple):
    """What `descend` writes, besides the screen's levels: parts of the `Sets`."""

    indptr: Array
    set_ids: Array
    probes_per_slot: Array
    spans: Array


@inline
def _rows_left(tree: Tree, level: int, set_ids: Array, slots: int) -> int:
    """Of these nodes' slots, how many are not removed."""
    if not len(tree.active_rows.rows):
        return slots
    first, left = tree.nodes.first_tiles[level], 0
    for node in set_ids:
        left += tree.active_rows.counts[first + node // FAN, node % FAN]
    return left


@kernel
def _select(
    screen: TreeScreen,
    size: int,
    first: int,
    out: Choice,
    spare: Array,
    tuning: DescentTuning,
) -> tuple[int, int]:
    """Choose nodes for the queries from ``first`` on, while ``out.chosen`` has room.

    A query goes down level by level. For ``size`` draws it stops once the next level
    would cost more than the probes that it saves; for 0 it goes to the leaves. Return the
    next query, and the most slots that one has.
    """
    tree, width = screen.tree, screen.points.shape[1]
    nodes, term = tree.nodes, tree.term
    tile_cost, i, most = tuning.tile_cost + tuning.axis_cost * width, first, 0
    while i < len(screen.reach) and out.indptr[i] + len(spare) <= len(out.set_ids):
        found, point = out.set_ids[out.indptr[i] :], screen.points[i]
        limit, level = node_limit(term, screen.reach[i]), len(nodes.first_tiles)
        low, high = screen.ranges[i, 0], screen.ranges[i, 1]
        while level > 1 and (low ^ (high - 1)) >> node_bits(level - 1) == 0:  # one child
            level -= 1
        found[0], count, inside = low >> node_bits(level), 1, 0
        while level > 0:
            wasted = 0.5 * tuning.probe_cost * size * (count - inside)
            if size > 0 and wasted < inside * count * tile_cost:
                break
            n_parents, count, inside = count, 0, 0
            for j in range(n_parents):
                spare[j] = found[j]
            for node in spare[:n_parents]:
                least, typical = child_scores(tree, level, node, point)
                hits = children_among(tree, level, node, low, high, True)
                inside += simd.popcount(hits & children_within(typical, limit))
                hits = children_among(tree, level, node, low, high, False)
                hits &= children_within(least, limit)
                while hits:
                    found[np.uint64(count)] = node * FAN + simd.lowest_set_bit(hits)
                    count += 1
                    hits &= hits - 1
            level -= 1
        out.indptr[i + 1], out.spans[i] = out.indptr[i] + count, 1 << FAN_BITS * level
        screen.levels[i] = level
        slots = count << node_bits(level)
        left = _rows_left(tree, level, found[:count], slots)
        n_leaves = min(slots // LEAF, left)
        probes = (
            n_leaves * 2.0 * tile_cost / tuning.probe_cost
            + tuning.scan_start_probes
            + tuning.scan_probes_per_draw * size
        )
        if level > 0:  # a scan would prune, so do not wait long on this estimate
            expected = size * count / inside * slots / max(left, 1)
            probes = min(probes, tuning.patience * expected)
        out.probes_per_slot[i] = probes / max(slots, 1)
        i, most = i + 1, max(most, slots)
    return i, most


def at_the_root(screen: TreeScreen) -> Choice:
    n_queries, height = len(screen.reach), len(screen.tree.nodes.first_tiles)
    screen.levels[:] = height
    return Choice(
        indptr=np.arange(n_queries + 1, dtype=np.int64),
        set_ids=np.zeros(n_queries, np.int32),
        probes_per_slot=np.zeros(n_queries),
        spans=fast_full(n_queries, FAN**height, np.int64),
    )


def descend(screen: TreeScreen, size: int, tuning: DescentTuning) -> tuple[Choice, int]:
    """`_select` for all the queries, with as much room as their nodes need."""
    n_queries, spare = len(screen.reach), np.empty(len(screen.tree.nodes.codes), np.int32)
    room = len(spare) + _USUAL_NODES * n_queries
    indptr, set_ids = np.zeros(n_queries + 1, np.int64), np.empty(room, np.int32)
    choice = Choice(indptr, set_ids, np.empty(n_queries), np.empty(n_queries, np.int64))
    done, most = _select(screen, size, 0, choice, spare, tuning)
    while done < n_queries:
        used = choice.set_ids[: indptr[done]]
        set_ids = np.empty(2 * len(used) + room, np.int32)
        set_ids[: len(used)] = used
        choice = choice._replace(set_ids=set_ids)
        done, slots = _select(screen, size, done, choice, spare, tuning)
        most = max(most, slots)
    return choice, most
