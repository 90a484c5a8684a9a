"""Which rows are neighbors of a block of queries."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import inline, read_only
from .._metrics.base import RadiusBound, Space
from .._metrics.pairs import Pairs, as_pairs, pair_distance
from .._utils.arrays import fast_full
from .._utils.typing import Array, Matrix
from .constraints import Constraints

_NO_FLOORS = Pairs(np.empty(0, np.uint64), 0, 0, 0)


class Balls(NamedTuple):
    """Query ``i`` accepts the rows within ``radius[i]``, but for ``skip[i]``.

    ``floors`` hides the `Constraints`, so that without any they cost nothing to compile.
    """

    pairs: Pairs
    radius: Array
    skip: Array
    constraints: Pairs
    radius_bound: RadiusBound


def make_balls(
    space: Space,
    X: Matrix,
    radius: Array | float,
    skip: Array | int = -1,
    constraints: Constraints | None = None,
    pairs: Pairs | None = None,
) -> Balls:
    """The balls around the converted queries ``X``."""
    radius = fast_full(X.shape[0], radius, np.float64)
    skip = fast_full(X.shape[0], skip, np.int64)
    pairs = pairs or space.pairs(X, radius)
    floors = _NO_FLOORS if constraints is None else as_pairs(read_only(constraints))
    # All these arrays are new, so they make one signature without being frozen.
    return Balls(pairs, radius, skip, floors, space.metric.radius_bound(X, space))


@inline
def screening_radius(balls: Balls, which: Any) -> Any:
    """The radius that a screen must keep, in the metric's geometry, for some queries."""
    bound, radius = balls.radius_bound, balls.radius[which]
    length = np.sqrt(np.abs(radius)) if bound.take_sqrt else radius
    return length * bound.scale + bound.slack[which]


@inline
def min_allowed_distance(balls: Balls, i: int, row: int) -> float:
    """The least distance at which query ``i`` accepts a row; NaN if it never does."""
    if row == balls.skip[np.uint64(i)]:
        return math.nan
    return (
        pair_distance(balls.constraints, i, row)
        if balls.constraints.method
        else -math.inf
    )


@inline
def distance_if_neighbor(balls: Balls, i: int, row: int) -> float:
    """The distance to a neighbor of query ``i``; NaN for any other row."""
    floor = min_allowed_distance(balls, i, row)
    if math.isnan(floor):
        return math.nan
    value = pair_distance(balls.pairs, i, row)
    return value if (floor <= value) & (value <= balls.radius[np.uint64(i)]) else math.nan
