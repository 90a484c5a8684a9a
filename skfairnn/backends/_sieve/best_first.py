"""The nearest rows: visit boxes from the closest on, while the ball shrinks."""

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
from .boxes import CELL, FAN, Boxes, scores
from .codes import SieveScreen, cell_hits


class Heads(NamedTuple):
    """A block of queries: their heads, and how to turn a radius into a reach."""

    points: Array
    spherical: bool
    radius_scale: Array
    norms: Array
    error: float


@helper
def widen(reach: Any, norms: Any, error: float) -> Any:
    """Allow for rounding, which grows with the lengths of the query and its neighbor."""
    return reach + 2.0 * error * (norms + np.abs(reach))


@inline
def _reach(heads: Heads, i: int, radius: float) -> float:
    reach = scale_radius(heads.spherical, heads.radius_scale[i], radius)
    return widen(reach, heads.norms[i], heads.error)


@kernel
def collect(
    nearest: NearestCollector,
    screen: SieveScreen,
    boxes: Boxes,
    heads: Heads,
    family: SetFamily,
    queue: Array,
    near: Array,
    candidates: Array,
) -> None:
    """The queue holds minus each box's score, and its cell or ``-1 - group``."""
    term, reach = screen.term, screen.reach
    for i in range(len(reach)):
        size = 0
        for tile in range(len(boxes.groups)):
            simd.store(near, 0, scores(term, boxes.groups[tile], heads.points[i]))
            for j in range(min(FAN, len(boxes.cells) - tile * FAN)):
                size = push(queue, size, -float(near[j]), 0.0, -1.0 - (tile * FAN + j))
        while size > 0 and -queue[0, KEY] <= distance_to_score(term, reach[i]):
            box = int(queue[0, VALUE])
            size = pop(queue, size)
            if box < 0:
                group = -1 - box
                simd.store(near, 0, scores(term, boxes.cells[group], heads.points[i]))
                for j in range(min(FAN, boxes.n_cells - group * FAN)):
                    if near[j] <= distance_to_score(term, reach[i]):
                        size = push(
                            queue, size, -float(near[j]), 0.0, float(group * FAN + j)
                        )
                continue
            hits = cell_hits(screen.head, term, i, box, box, reach[i])
            count = append_marked(hits, box * CELL, len(family.members), candidates, 0)
            for j in range(count):
                preload(screen, candidates[j])
            n_passed = 0
            for j in range(count):
                if admits(screen, i, candidates[j], 1):
                    candidates[n_passed] = row = family.members[candidates[j]]
                    prefetch_row(nearest.balls.pairs, row)
                    n_passed += 1
            for row in candidates[:n_passed]:
                if offer(nearest, i, row):
                    reach[i] = _reach(heads, i, screening_radius(nearest.balls, i))
