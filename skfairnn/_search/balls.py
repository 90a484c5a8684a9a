"""The exact test of whether a row is a neighbor of a query."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import inline, read_only
from .._metrics.base import RadiusBound, Space
from .._metrics.pairs import Pairs, as_pairs, pair_distance
from .._utils.arrays import fast_full
from .._utils.typing import Array, Matrix
from .constraints import Constraints

#: A method address of 0 tells the kernels that there are no constraints to check.
_NO_CONSTRAINTS = Pairs(np.empty(0, np.uint64), 0, 0, 0)


class Balls(NamedTuple):
    """The data that decide which rows are neighbors of each query in a block."""

    pairs: Pairs
    radius: Array
    #: For each query, one row that it never gets, such as the query itself. A number
    #: that is not a row, such as -1, skips nothing.
    skipped_row: Array
    #: The `Constraints`, called through a pointer like a distance. In this way their
    #: code is only compiled if there are any.
    constraints: Pairs
    #: The rule by which `screening_radius` converts a radius.
    radius_bound: RadiusBound


def make_balls(
    space: Space,
    X: Matrix,
    radius: Array | float,
    skip: Array | int = -1,
    constraints: Constraints | None = None,
    pairs: Pairs | None = None,
) -> Balls:
    """Build the balls around the queries ``X``, already converted for ``space``.

    ``radius`` and ``skip`` (see `Balls.skipped_row`) are one value, or one for each
    query. The balls have their own copies of both.
    """
    n_queries = X.shape[0]
    # These arrays are always new and writable. So the kernels are compiled for one
    # signature, although the arrays are not made read-only.
    radius = fast_full(n_queries, radius, np.float64)
    skip = fast_full(n_queries, skip, np.int64)
    if pairs is None:
        pairs = space.pairs(X, radius)
    if constraints is None:
        compiled_constraints = _NO_CONSTRAINTS
    else:
        compiled_constraints = as_pairs(read_only(constraints))
    return Balls(
        pairs=pairs,
        radius=radius,
        skipped_row=skip,
        constraints=compiled_constraints,
        radius_bound=space.metric.radius_bound(X, space),
    )


@inline
def screening_radius(balls: Balls, queries: Any) -> Any:
    """Return the radius within which a screen must not rule out any row.

    A screen may measure in other units than the metric, such as plain Euclidean lengths
    for ``"sqeuclidean"``. So the radius is converted, and a slack covers rounding.
    ``queries`` is one query index, or a NumPy index that selects several.
    """
    conversion = balls.radius_bound
    radius = balls.radius[queries]
    length = np.sqrt(np.abs(radius)) if conversion.take_sqrt else radius
    return length * conversion.scale + conversion.slack[queries]


@inline
def min_allowed_distance(balls: Balls, i: int, row: int) -> float:
    """Return the result of `Constraints.distance`, or NaN for the skipped row."""
    if row == balls.skipped_row[np.uint64(i)]:
        return math.nan
    if balls.constraints.method_address:
        return pair_distance(balls.constraints, i, row)
    return -math.inf


@inline
def distance_if_neighbor(balls: Balls, i: int, row: int) -> float:
    """Return the distance from query ``i`` to ``row``, or NaN if it is not a neighbor."""
    min_distance = min_allowed_distance(balls, i, row)
    if math.isnan(min_distance):
        return math.nan
    distance = pair_distance(balls.pairs, i, row)
    radius = balls.radius[np.uint64(i)]
    # Unlike `and`, `&` needs no branch.
    is_in_range = (min_distance <= distance) & (distance <= radius)
    return distance if is_in_range else math.nan
