"""The nearest rows: visit the closest child first, while the ball shrinks."""

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import kernel
from ..._metrics.frame import scale_radius
from ..._search.balls import screening_radius
from ..._search.nearest import NearestCollector, offer
from ..._search.screens import preload
from ..._utils.typing import Array
from .descent import TreeScreen
from .nodes import (
    child_scores,
    children_among,
    children_within,
    node_limit,
    row_limit,
    row_scores,
    rows_among,
    rows_within,
)
from .order import FAN, LEAF


@kernel
def collect(
    nearest: NearestCollector,
    screen: TreeScreen,
    spherical: bool,
    radius_scale: Array,
    scores: Array,
    stack: Array,
    places: Array,
) -> None:
    """``stack`` has the scores of the nodes to visit, ``places`` number and level."""
    tree, term = screen.tree, screen.tree.term
    for i in range(len(screen.reach)):
        point, reach = screen.points[i], screen.reach[i]
        stack[0], places[0], size = 0.0, len(tree.nodes.first_tiles), 1
        low, high = screen.ranges[i, 0], screen.ranges[i, 1]
        while size:
            size -= 1
            level, node = places[size] & 15, places[size] >> 4
            if stack[size] > node_limit(term, reach):
                continue
            if level > 0:
                least = child_scores(tree, level, node, point)[0]
                hits = children_among(tree, level, node, low, high, False)
                hits &= children_within(least, node_limit(term, reach))
                simd.store(scores, 0, least)
                left = hits
                while left:  # the farthest go in first
                    child = simd.lowest_set_bit(left)
                    closer = children_within(least, scores[child])
                    own = simd.broadcast(scores[child], np.float64)
                    earlier_ties = (
                        closer & simd.not_greater_mask(own, least) & (1 << child) - 1
                    )
                    at = size + simd.popcount(hits & (~closer | earlier_ties))
                    stack[at] = scores[child]
                    places[at] = (node * FAN + child) << 4 | level - 1
                    left &= left - 1
                size += simd.popcount(hits)
                continue
            first, second = row_scores(tree, node, point)
            hits = rows_among(tree, node, low, high)
            limit = row_limit(tree, node, reach)
            hits &= rows_within(first, second, limit)
            left = hits
            while left:
                preload(screen, node * LEAF + simd.lowest_set_bit(left))
                left &= left - 1
            while hits:
                row = screen.members[np.uint64(node * LEAF + simd.lowest_set_bit(hits))]
                hits &= hits - 1
                if offer(nearest, i, row):
                    reach = screening_radius(nearest.balls, i)
                    if spherical:
                        reach = scale_radius(spherical, radius_scale[i], reach)
                    limit = row_limit(tree, node, reach)
                    hits &= rows_within(first, second, limit)
