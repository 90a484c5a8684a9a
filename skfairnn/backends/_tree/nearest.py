"""Find the nearest rows in a k-d tree.

The search is depth first and visits the closest child first. As the collector shrinks the
radius, the nodes that still wait are pruned.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import inline, kernel
from ..._metrics.frame import scale_radius
from ..._search.balls import screening_radius
from ..._search.nearest import NearestCollector, offer
from ..._search.screens import preload
from ..._utils.typing import Array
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
from .descent import TreeScreen
from .layout import LEAF_SIZE, N_CHILDREN

#: On the stack, a node's level is packed into this many bits below its number.
_LEVEL_BITS = 4
_LEVEL_MASK = 2**_LEVEL_BITS - 1
#: The stack has room for the children of one node on each of the possible levels.
_MAX_STACK_SIZE = 2**_LEVEL_BITS * N_CHILDREN


class NearestSearch(NamedTuple):
    """A block of queries that look for their nearest rows, and their scratch space."""

    screen: TreeScreen
    #: Whether the tree's points are on the unit sphere. Otherwise they are in the units
    #: of the data, and a radius needs no conversion.
    spherical: bool
    #: Shape (n_queries,). What `scale_radius` needs to convert a radius to the sphere.
    radius_scales: Array
    child_scores: Array
    #: The stack of the nodes that wait: the lowest score that a row in each can have, and
    #: its number and level packed into one integer.
    stack_scores: Array
    stack_nodes: Array


def new_nearest_search(
    screen: TreeScreen, spherical: bool, radius_scales: Array
) -> NearestSearch:
    return NearestSearch(
        screen=screen,
        spherical=spherical,
        radius_scales=radius_scales,
        child_scores=np.empty(N_CHILDREN),
        stack_scores=np.empty(_MAX_STACK_SIZE),
        stack_nodes=np.empty(_MAX_STACK_SIZE, np.int64),
    )


@inline
def _push_children(
    search: NearestSearch,
    i: int,
    level: int,
    node: int,
    box_limit: float,
    stack_size: int,
) -> int:
    """Push the children of a node that score at most ``box_limit`` for query ``i``.

    The closest child ends up on top of the stack. Return the new size of the stack.
    """
    screen = search.screen
    child_scores = search.child_scores
    tree = screen.tree
    start = screen.element_ranges[i, 0]
    stop = screen.element_ranges[i, 1]
    min_scores, _ = score_children(tree, level, node, screen.queries[i])
    hits = eligible_children(tree, level, node, start, stop, False)
    hits &= children_within(min_scores, box_limit)
    simd.store(child_scores, 0, min_scores)

    # Sort by counting: below a child go the farther ones, and ties with a lower index.
    remaining = hits
    while remaining:
        child = simd.lowest_set_bit(remaining)
        score = child_scores[child]
        not_farther = children_within(min_scores, score)
        not_closer = simd.not_greater_mask(simd.broadcast(score, np.float64), min_scores)
        earlier_ties = not_farther & not_closer & ((1 << child) - 1)
        position = stack_size + simd.popcount(hits & (~not_farther | earlier_ties))

        child_node = node * N_CHILDREN + child
        search.stack_scores[position] = score
        search.stack_nodes[position] = (child_node << _LEVEL_BITS) | (level - 1)
        remaining &= remaining - 1
    return stack_size + simd.popcount(hits)


@inline
def _offer_leaf(
    collector: Any, search: NearestSearch, i: int, leaf: int, scaled_radius: float
) -> float:
    """Offer to a collector the rows of a leaf that may be within query ``i``'s radius.

    Return the radius in the tree's coordinates, which the offers may have shrunk.
    """
    screen = search.screen
    tree = screen.tree
    start = screen.element_ranges[i, 0]
    stop = screen.element_ranges[i, 1]
    first_element = leaf * LEAF_SIZE
    first_scores, second_scores = score_rows(tree, leaf, screen.queries[i])
    row_limit = max_row_score(tree, leaf, scaled_radius)
    hits = eligible_rows(tree, leaf, start, stop)
    hits &= rows_within(first_scores, second_scores, row_limit)

    # Prefetch all these rows before the first exact distance is computed.
    remaining = hits
    while remaining:
        preload(screen, first_element + simd.lowest_set_bit(remaining))
        remaining &= remaining - 1

    while hits:
        element = first_element + simd.lowest_set_bit(hits)
        hits &= hits - 1
        row = screen.row_indices[np.uint64(element)]
        if offer(collector, i, row):
            # The ball has shrunk, which may rule out more rows of this leaf.
            scaled_radius = screening_radius(collector.balls, i)
            if search.spherical:
                scale = search.radius_scales[i]
                scaled_radius = scale_radius(search.spherical, scale, scaled_radius)
            row_limit = max_row_score(tree, leaf, scaled_radius)
            hits &= rows_within(first_scores, second_scores, row_limit)
    return scaled_radius


@inline
def offer_nearest_rows(collector: Any, search: NearestSearch, i: int) -> None:
    """Offer to a collector every row that may be among the nearest to query ``i``."""
    tree = search.screen.tree
    stack_scores = search.stack_scores
    stack_nodes = search.stack_nodes
    scaled_radius = search.screen.scaled_radius[i]

    # The root is node 0, so its packed entry is just its level.
    root_level = len(tree.nodes.first_tiles)
    stack_scores[0] = 0.0
    stack_nodes[0] = root_level
    stack_size = 1
    while stack_size:
        stack_size -= 1
        level = stack_nodes[stack_size] & _LEVEL_MASK
        node = stack_nodes[stack_size] >> _LEVEL_BITS
        box_limit = max_box_score(tree.sum_kind, scaled_radius)
        if stack_scores[stack_size] > box_limit:
            continue  # The ball has shrunk since this node was pushed.
        if level > 0:
            stack_size = _push_children(search, i, level, node, box_limit, stack_size)
        else:
            scaled_radius = _offer_leaf(collector, search, i, node, scaled_radius)


@kernel
def collect_nearest(nearest: NearestCollector, search: NearestSearch) -> None:
    """Offer to ``nearest`` every row that may be among the nearest to each query."""
    for i in range(len(search.screen.scaled_radius)):
        offer_nearest_rows(nearest, search, i)
