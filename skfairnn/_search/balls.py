"""Which rows are neighbors of a block of queries."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import frozen, inline
from .._metrics.base import Bound, Space
from .._metrics.pairs import Pairs, distance
from .._utils.arrays import filled
from .._utils.typing import Array, Matrix

NOTHING_EXCLUDED = np.empty(0, bool)


class Balls(NamedTuple):
    """Query ``i`` accepts the rows within ``radius[i]``, but for two kinds.

    It refuses ``skip[i]``, and the rows flagged in ``excluded``, which may be empty.
    """

    pairs: Pairs
    radius: Array
    skip: Array
    excluded: Array
    bound: Bound


def balls_around(
    space: Space,
    X: Matrix,
    radius: Array | float,
    skip: Array | int = -1,
    excluded: Array = NOTHING_EXCLUDED,
    pairs: Pairs | None = None,
) -> Balls:
    """The balls around the converted queries ``X``."""
    radius = filled(X.shape[0], radius, np.float64)
    skip = filled(X.shape[0], skip, np.int64)
    pairs = pairs or space.pairs(X, radius)
    return frozen(Balls(pairs, radius, skip, excluded, space.metric.bound(X, space)))


@inline
def screened_radius(balls: Balls, which: Any) -> Any:
    """The radius that a screen must keep, in the metric's geometry, for some queries."""
    bound, radius = balls.bound, balls.radius[which]
    return (
        np.sqrt(np.abs(radius)) if bound.root else radius
    ) * bound.scale + bound.slack[which]


@inline
def eligible(balls: Balls, i: int, row: int) -> bool:
    if len(balls.excluded) > 0 and balls.excluded[np.uint64(row)]:
        return False
    return row != balls.skip[np.uint64(i)]


@inline
def measure(balls: Balls, i: int, row: int) -> float:
    """The distance to a neighbor of query ``i``; NaN for any other row."""
    if not eligible(balls, i, row):
        return math.nan
    value = distance(balls.pairs, i, row)
    return value if value <= balls.radius[np.uint64(i)] else math.nan
