"""Which rows are neighbors of a block of queries."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import frozen, inline
from .._metrics.base import Bound, Space
from .._metrics.pairs import Pairs, as_pairs, distance
from .._utils.arrays import filled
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
    floors: Pairs
    bound: Bound


def balls_around(
    space: Space,
    X: Matrix,
    radius: Array | float,
    skip: Array | int = -1,
    constraints: Constraints | None = None,
    pairs: Pairs | None = None,
) -> Balls:
    """The balls around the converted queries ``X``."""
    radius = filled(X.shape[0], radius, np.float64)
    skip = filled(X.shape[0], skip, np.int64)
    pairs = pairs or space.pairs(X, radius)
    floors = _NO_FLOORS if constraints is None else as_pairs(frozen(constraints))
    # All these arrays are new, so they make one signature without being frozen.
    return Balls(pairs, radius, skip, floors, space.metric.bound(X, space))


@inline
def screened_radius(balls: Balls, which: Any) -> Any:
    """The radius that a screen must keep, in the metric's geometry, for some queries."""
    bound, radius = balls.bound, balls.radius[which]
    length = np.sqrt(np.abs(radius)) if bound.root else radius
    return length * bound.scale + bound.slack[which]


@inline
def floor_of(balls: Balls, i: int, row: int) -> float:
    """The least distance at which query ``i`` accepts a row; NaN if it never does."""
    if row == balls.skip[np.uint64(i)]:
        return math.nan
    return distance(balls.floors, i, row) if balls.floors.method else -math.inf


@inline
def measure(balls: Balls, i: int, row: int) -> float:
    """The distance to a neighbor of query ``i``; NaN for any other row."""
    floor = floor_of(balls, i, row)
    if math.isnan(floor):
        return math.nan
    value = distance(balls.pairs, i, row)
    return value if (floor <= value) & (value <= balls.radius[np.uint64(i)]) else math.nan
