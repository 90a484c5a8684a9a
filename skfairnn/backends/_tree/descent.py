"""Descend a k-d tree, to choose the nodes to draw from and to list their candidates.

A query's sets are some nodes of one level, which together hold its ball. A scan descends
the rest of the way, and lists the rows whose byte codes do not rule them out.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import helper, inline, kernel
from ..._metrics.pairs import Pairs, prefetch_row
from ..._search.sets import SetFamily
from ..._utils.arrays import fast_full
from ..._utils.typing import Array
from .active_rows import count_active_rows
from .bounds import (
    children_within,
    eligible_children,
    eligible_rows,
    max_box_score,
    max_row_score,
    rows_within,
    score_children,
    score_rows,
)
from .layout import LEAF_SIZE, LOG2_N_CHILDREN, N_CHILDREN, log2_node_size
from .nodes import Tree

_INITIAL_NODES_PER_QUERY = 32

_PROBE_COST = 20.0
#: Testing a tile (the children of a node, or the rows of a leaf) costs
#: ``_TILE_COST + _AXIS_COST * n_axes``.
_TILE_COST = 8.0
_AXIS_COST = 2.0
#: In probes, what a scan costs before its first slot, and for each draw.
_SCAN_START_PROBES = 20.0
_SCAN_PROBES_PER_DRAW = 4.0
#: Probing of inner nodes stops after this many times the expected number of probes.
_PATIENCE = 16.0
#: Going down one level is expected to save this fraction of the wasted probes.
_FRACTION_SAVED_PER_LEVEL = 0.5
_TILE_COSTS_PER_LEAF = 2.0

# These work on the stack of bytes that `_append_candidates` keeps in two 64-bit words.
_BITS_PER_BYTE = np.uint64(8)
_TOP_BYTE_SHIFT = np.uint64(56)
_LOW_BYTE = np.uint64(255)


class TreeScreen(NamedTuple):
    """A block of queries on a tree, in the form of a screen.

    It rules out no probed row, because an exact distance is cheap on few features. It
    prunes only in a scan.
    """

    tree: Tree
    #: Shape (n_queries, n_axes). The queries in the tree's coordinates.
    queries: Array
    #: Shape (n_queries,). The radii in the tree's coordinates.
    scaled_radius: Array
    #: Shape (n_queries, 2). The start and stop of the elements of each query's stratum.
    element_ranges: Array
    #: Shape (n_queries,). The level of each query's selected nodes. `select_nodes` and
    #: `select_root` write it.
    levels: Array
    #: The row of each element.
    row_indices: Array
    #: This serves only to prefetch rows.
    pairs: Pairs

    def admits(self, i: int, element: int) -> bool:
        return True

    def preload(self, element: int) -> None:
        prefetch_row(self.pairs, self.row_indices[np.uint64(element)])

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        query = self.queries[i]
        radius = self.scaled_radius[i]
        start = self.element_ranges[i, 0]
        stop = self.element_ranges[i, 1]
        level = self.levels[i]
        n_found = 0
        for node in set_ids:
            n_found = _append_candidates(
                self.tree, query, radius, start, stop, level, node, candidates, n_found
            )
        return n_found


@helper
def _append_candidates(
    tree: Tree,
    query: Array,
    scaled_radius: float,
    start: int,
    stop: int,
    top_level: int,
    top_node: Any,
    candidates: Array,
    n_found: int,
) -> int:
    """Search the elements ``start:stop`` under ``top_node``, depth first.

    Append the candidates after the first ``n_found``, and return their new number.
    """
    box_limit = max_box_score(tree.sum_kind, scaled_radius)
    level = top_level
    node: Any = np.int64(top_node)
    # The stack has a byte for each level, with a bit for each node of that level that is
    # still to be visited. It is a 128-bit integer in two words, and the lowest byte
    # belongs to the current level.
    stack_low = np.uint64(0)
    stack_high = np.uint64(0)
    while True:
        if level == 0:
            first_scores, second_scores = score_rows(tree, node, query)
            row_limit = max_row_score(tree, node, scaled_radius)
            hits = eligible_rows(tree, node, start, stop)
            hits &= rows_within(first_scores, second_scores, row_limit)
            while hits:
                element = node * LEAF_SIZE + simd.lowest_set_bit(hits)
                candidates[np.uint64(n_found)] = element
                n_found += 1
                hits &= hits - 1
        else:
            min_scores, _ = score_children(tree, level, node, query)
            hits = eligible_children(tree, level, node, start, stop, False)
            hits &= children_within(min_scores, box_limit)
            stack_high = (stack_high << _BITS_PER_BYTE) | (stack_low >> _TOP_BYTE_SHIFT)
            stack_low = (stack_low << _BITS_PER_BYTE) | np.uint64(hits)
            level -= 1
            node *= N_CHILDREN

        # Go up while the current level has nothing left to visit, and pop its byte.
        while level < top_level and not stack_low & _LOW_BYTE:
            stack_low = (stack_low >> _BITS_PER_BYTE) | (stack_high << _TOP_BYTE_SHIFT)
            stack_high >>= _BITS_PER_BYTE
            level += 1
            node >>= LOG2_N_CHILDREN
        if level == top_level:
            return n_found

        # Move to the next sibling that waits, and take it off the stack. Clearing the low
        # bits of a node rounds it down to a multiple of N_CHILDREN.
        first_sibling = node & -N_CHILDREN
        node = first_sibling | np.int64(simd.lowest_set_bit(stack_low))
        stack_low &= stack_low - np.uint64(1)


class SelectedNodes(NamedTuple):
    """The nodes that a block of queries selects, as fields for its `QuerySets`."""

    indptr: Array
    #: The numbers of the nodes, within the level that `TreeScreen.levels` gives.
    nodes: Array
    probes_per_slot: Array
    leaves_per_node: Array


@inline
def _level_of_enclosing_node(tree: Tree, start: int, stop: int) -> int:
    """Return the level of the lowest inner node that has all elements ``start:stop``."""
    level = len(tree.nodes.first_tiles)
    # The first and the last element are in one child if their high bits are the same.
    differing_bits = start ^ (stop - 1)
    while level > 1 and (differing_bits >> log2_node_size(level - 1)) == 0:
        level -= 1
    return level


@inline
def _select_children(
    screen: TreeScreen, i: int, level: int, parents: Array, children: Array
) -> tuple[int, int]:
    """Write to ``children`` the children of ``parents`` that query ``i`` must search.

    ``parents`` are nodes of ``level``. Return the number of children whose boxes the ball
    touches, and the number of those that count as inside the ball.
    """
    tree = screen.tree
    query = screen.queries[i]
    box_limit = max_box_score(tree.sum_kind, screen.scaled_radius[i])
    start = screen.element_ranges[i, 0]
    stop = screen.element_ranges[i, 1]
    n_children = 0
    n_inside = 0
    for parent in parents:
        min_scores, typical_scores = score_children(tree, level, parent, query)

        inside = eligible_children(tree, level, parent, start, stop, True)
        inside &= children_within(typical_scores, box_limit)
        n_inside += simd.popcount(inside)

        touched = eligible_children(tree, level, parent, start, stop, False)
        touched &= children_within(min_scores, box_limit)
        while touched:
            child = parent * N_CHILDREN + simd.lowest_set_bit(touched)
            children[np.uint64(n_children)] = child
            n_children += 1
            touched &= touched - 1
    return n_children, n_inside


@inline
def _probe_budget(
    tree: Tree,
    level: int,
    nodes: Array,
    n_inside: int,
    n_draws: int,
    tile_cost: float,
) -> float:
    """Return the number of probes after which a query should give up and scan.

    ``n_inside`` of its ``nodes`` count as inside its ball (see `score_children`).
    """
    n_slots = len(nodes) << log2_node_size(level)
    n_active = n_slots
    if len(tree.active_rows.row_masks):  # Some rows are removed.
        first_tile = tree.nodes.first_tiles[level]
        n_active = count_active_rows(tree.active_rows, first_tile, nodes)

    # Allow as many probes as a scan of all the leaves with an active row would cost.
    # There are at most as many such leaves as active rows.
    n_leaves = min(n_slots // LEAF_SIZE, n_active)
    budget = (
        n_leaves * _TILE_COSTS_PER_LEAF * tile_cost / _PROBE_COST
        + _SCAN_START_PROBES
        + _SCAN_PROBES_PER_DRAW * n_draws
    )
    if level > 0:
        # A scan from inner nodes may prune most of those leaves. So do not probe for much
        # longer than the draws are expected to take. A probe succeeds if its node is
        # inside and its row is active. A descent stops above the leaves only if
        # n_inside is positive.
        expected_probes = n_draws * len(nodes) / n_inside * n_slots / max(n_active, 1)
        budget = min(budget, _PATIENCE * expected_probes)
    return budget


@kernel
def _select_nodes_until_full(
    screen: TreeScreen,
    n_draws: int,
    first_query: int,
    out: SelectedNodes,
    parents: Array,
) -> tuple[int, int]:
    """Select the nodes of one query after another, while ``out.nodes`` has room.

    A query goes down level by level. It stops once the next level would cost more than
    the failed probes that it saves.

    ``out.indptr[first_query]`` must be set. ``parents`` is scratch space of shape
    (n_leaves,). Return the first query that was not handled, and the largest number of
    slots among those that were.
    """
    tree = screen.tree
    n_queries = len(screen.scaled_radius)
    n_leaves = len(parents)
    tile_cost = _TILE_COST + _AXIS_COST * screen.queries.shape[1]
    max_slots = 0
    i = first_query
    # In the worst case a query selects every leaf, so there must be room for that.
    while i < n_queries and out.indptr[i] + n_leaves <= len(out.nodes):
        # Start at the node that holds the query's whole stratum.
        start = screen.element_ranges[i, 0]
        stop = screen.element_ranges[i, 1]
        level = _level_of_enclosing_node(tree, start, stop)
        nodes = out.nodes[out.indptr[i] :]
        nodes[0] = start >> log2_node_size(level)
        n_nodes = 1
        n_inside = 0

        # Replace the nodes by their children, for as long as that pays. One more level
        # costs a test for each node. On this level, a draw takes about
        # n_outside / n_inside failed probes. Both costs are multiplied by n_inside here,
        # because it may be 0.
        while level > 0:
            n_outside = n_nodes - n_inside
            saving = _FRACTION_SAVED_PER_LEVEL * _PROBE_COST * n_draws * n_outside
            level_cost = n_inside * n_nodes * tile_cost
            if n_draws > 0 and saving < level_cost:
                break
            for j in range(n_nodes):
                parents[j] = nodes[j]
            n_nodes, n_inside = _select_children(
                screen, i, level, parents[:n_nodes], nodes
            )
            level -= 1

        n_slots = n_nodes << log2_node_size(level)
        budget = _probe_budget(tree, level, nodes[:n_nodes], n_inside, n_draws, tile_cost)
        screen.levels[i] = level
        out.indptr[i + 1] = out.indptr[i] + n_nodes
        out.leaves_per_node[i] = 1 << (LOG2_N_CHILDREN * level)  # N_CHILDREN**level
        out.probes_per_slot[i] = budget / max(n_slots, 1)
        max_slots = max(max_slots, n_slots)
        i += 1
    return i, max_slots


def select_nodes(screen: TreeScreen, n_draws: int) -> tuple[SelectedNodes, int]:
    """Select for each query the nodes from which ``n_draws`` draws are cheapest.

    With ``n_draws=0``, select leaves. Write the level of each query to ``screen.levels``.
    Return the nodes, and the largest number of slots that any query has.
    """
    n_queries = len(screen.scaled_radius)
    n_leaves = len(screen.tree.nodes.codes)
    # The kernel only starts a query if there is room for all the leaves.
    initial_capacity = n_leaves + _INITIAL_NODES_PER_QUERY * n_queries
    parents = np.empty(n_leaves, np.int32)
    selected = SelectedNodes(
        indptr=np.zeros(n_queries + 1, np.int64),
        nodes=np.empty(initial_capacity, np.int32),
        probes_per_slot=np.empty(n_queries),
        leaves_per_node=np.empty(n_queries, np.int64),
    )
    n_done, max_slots = _select_nodes_until_full(screen, n_draws, 0, selected, parents)

    # A kernel cannot allocate, so enlarge its output here whenever it runs out of room.
    while n_done < n_queries:
        n_used = int(selected.indptr[n_done])
        larger_nodes = np.empty(2 * n_used + initial_capacity, np.int32)
        larger_nodes[:n_used] = selected.nodes[:n_used]
        selected = selected._replace(nodes=larger_nodes)
        n_done, n_slots = _select_nodes_until_full(
            screen, n_draws, n_done, selected, parents
        )
        max_slots = max(max_slots, n_slots)
    return selected, max_slots


def select_root(screen: TreeScreen) -> SelectedNodes:
    """Give every query the root as its only node, with no budget for probes."""
    n_queries = len(screen.scaled_radius)
    root_level = len(screen.tree.nodes.first_tiles)
    screen.levels[:] = root_level
    return SelectedNodes(
        indptr=np.arange(n_queries + 1, dtype=np.int64),
        nodes=np.zeros(n_queries, np.int32),
        probes_per_slot=np.zeros(n_queries),
        leaves_per_node=fast_full(n_queries, N_CHILDREN**root_level, np.int64),
    )
