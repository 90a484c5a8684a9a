"""Find the nearest rows with the sieve.

A priority queue holds the boxes of cells and of groups, and the closest box is opened
first. The search ends when that box lies beyond the shrinking radius.

The queue is a max-heap, so the key of a box is minus its score. Its value is the number
of a cell, or ``-1 - group`` for a group.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.heap import KEY, VALUE, pop, push
from ..._compiled.jit import helper, inline, kernel
from ..._compiled.terms import distance_to_score
from ..._metrics.frame import scale_radius
from ..._metrics.pairs import prefetch_row
from ..._search.balls import screening_radius
from ..._search.nearest import NearestCollector, offer
from ..._search.screens import admits, preload
from ..._search.sets import SetFamily
from ..._search.shared_scan import append_marked
from ..._utils.typing import Array
from .boxes import CELL_SIZE, TILE_SIZE, Boxes, score_boxes
from .screen import SieveScreen, screen_cell

#: All the boxes in the queue have this tie-breaker, as the order of ties does not matter.
_NO_TIE_BREAKER = 0.0


class SieveQueries(NamedTuple):
    """A block of queries, and what is needed to convert their radii for the sieve."""

    #: Shape (n_queries, n_box_axes). The queries on the axes of the bounding boxes.
    box_points: Array
    spherical: bool
    #: Shape (n_queries,). The factors by which `scale_radius` converts the radii.
    radius_scale: Array
    #: Shape (n_queries,). The norms of the queries, for `widen_for_rounding`.
    norms: Array
    #: The rounding error of a coordinate, relative to the norm of its point.
    relative_error: float


@helper
def widen_for_rounding(scaled_radius: Any, norms: Any, relative_error: float) -> Any:
    """Widen a radius by the rounding errors of the coordinates of a query and a neighbor.

    Each error grows with the norm of its point. ``norms`` is that of the query, and the
    norm of a neighbor exceeds it by at most the radius. This takes numbers or arrays.
    """
    return scaled_radius + 2.0 * relative_error * (norms + np.abs(scaled_radius))


@inline
def _convert_radius(queries: SieveQueries, i: int, radius: float) -> float:
    """Convert a radius of query ``i`` to the sieve's units, and widen it for rounding."""
    scaled_radius = scale_radius(queries.spherical, queries.radius_scale[i], radius)
    return widen_for_rounding(scaled_radius, queries.norms[i], queries.relative_error)


@inline
def _offer_cell(
    nearest: NearestCollector,
    screen: SieveScreen,
    queries: SieveQueries,
    family: SetFamily,
    i: int,
    cell: int,
    candidates: Array,
) -> None:
    """Offer to ``nearest`` the rows of a cell that may be within query ``i``'s radius.

    When the radius shrinks, ``screen.scaled_radius[i]`` is updated in place.
    """
    # 1. Test the heads, and prefetch the bodies of those that pass.
    # The next cell is not known yet, so this cell is also given as the one to prefetch.
    hits = screen_cell(
        screen.heads, screen.sum_kind, i, cell, cell, screen.scaled_radius[i]
    )
    n_hits = append_marked(hits, cell * CELL_SIZE, len(family.members), candidates, 0)
    for j in range(n_hits):
        preload(screen, candidates[j])

    # 2. Test the bodies, and prefetch the rows of those that pass.
    # Their row indices overwrite the front of the candidates.
    n_passed = 0
    for j in range(n_hits):
        element = candidates[j]
        if admits(screen, i, element):
            row = family.members[element]
            prefetch_row(nearest.balls.pairs, row)
            candidates[n_passed] = row
            n_passed += 1

    # 3. Let the collector compute the exact distances.
    for row in candidates[:n_passed]:
        radius_shrank = offer(nearest, i, row)
        if radius_shrank:
            radius = screening_radius(nearest.balls, i)
            screen.scaled_radius[i] = _convert_radius(queries, i, radius)


@kernel
def collect_nearest(
    nearest: NearestCollector,
    screen: SieveScreen,
    boxes: Boxes,
    queries: SieveQueries,
    family: SetFamily,
    queue: Array,
    box_scores: Array,
    candidates: Array,
) -> None:
    """Offer to ``nearest`` every row that may be among the nearest to each query.

    ``screen.scaled_radius`` is shrunk in place. The last three arguments are scratch
    space: a heap with room for every group and cell, one tile of scores, and one cell.
    """
    sum_kind = screen.sum_kind
    n_groups = len(boxes.cell_tiles)
    for i in range(len(screen.scaled_radius)):
        query = queries.box_points[i]

        # Start with all the groups in the queue.
        queue_size = 0
        for tile in range(len(boxes.group_tiles)):
            simd.store(
                box_scores, 0, score_boxes(sum_kind, boxes.group_tiles[tile], query)
            )
            first_group = tile * TILE_SIZE
            for j in range(min(TILE_SIZE, n_groups - first_group)):
                key = -float(box_scores[j])
                value = -1.0 - (first_group + j)
                queue_size = push(queue, queue_size, key, _NO_TIE_BREAKER, value)

        # Open the closest box, for as long as it is within the radius.
        while queue_size > 0:
            max_score = distance_to_score(sum_kind, screen.scaled_radius[i])
            closest_score = -queue[0, KEY]
            if not closest_score <= max_score:  # In this form, NaN also ends the search.
                break
            box = int(queue[0, VALUE])
            queue_size = pop(queue, queue_size)
            if box >= 0:
                _offer_cell(nearest, screen, queries, family, i, box, candidates)
                continue

            # The box is a group, so queue its cells that are within the radius.
            group = -1 - box
            simd.store(
                box_scores, 0, score_boxes(sum_kind, boxes.cell_tiles[group], query)
            )
            first_cell = group * TILE_SIZE
            for j in range(min(TILE_SIZE, boxes.n_cells - first_cell)):
                if box_scores[j] <= max_score:
                    key = -float(box_scores[j])
                    value = float(first_cell + j)
                    queue_size = push(queue, queue_size, key, _NO_TIE_BREAKER, value)
