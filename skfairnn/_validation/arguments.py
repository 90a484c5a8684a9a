"""Check the arguments of a query method that hold numbers: radii and weights."""

from typing import Any

import numpy as np

from .._index.protocol import AnyIndex
from .._requests.weights import MAX_WEIGHT, DistanceWeights, RowWeights, Weights
from .._search.constraints import NO_MASK
from .._tables.reading import Source
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array


def read_vector(data: Any, argument: str) -> Array:
    """Read one value or one column of values into an array, keeping their dtype.

    A missing value in a column is an error. The caller must check the dtype and shape.
    """
    source = Source(data)
    values = source.numeric_array
    if values is not None and not np.isnan(values).any():
        return values

    table = source.table
    n_axes = len(table.shape)
    if n_axes == 0:
        return np.asarray(data)
    if n_axes > 1:
        # The caller refuses this shape, so the values do not matter.
        return np.empty(table.shape, object)
    column = table.columns[0]
    column.check_no_missing(argument, "value", "It must not be NaN.")
    return column.values


def check_radii(
    radius: Any, n_queries: int, allow_negative: bool, argument: str = "radius"
) -> Array:
    """Check a radius, and return it as an array of shape () or (n_queries,)."""
    radii = read_vector(radius, argument)
    if radii.dtype.kind not in "iuf" or radii.shape not in ((), (n_queries,)):
        raise InvalidArgumentError(
            f"{argument} must be a number, or one for each of the {n_queries} queries. "
            f"Got {radius!r}."
        )
    min_allowed = -np.inf if allow_negative else 0
    if not (radii >= min_allowed).all():  # NaN fails the comparison too.
        raise InvalidArgumentError(
            f"{argument} must not be NaN, and may be negative only with "
            f"metric='inner_product'. Got {radii.min()}."
        )
    return radii


def check_weights(weights: Any, index: AnyIndex) -> tuple[Array, Weights | None]:
    """Check the weights of a draw, and split them into a mask and relative weights.

    ``weights`` is None, a function of distance, or a value for each index. The mask marks
    the rows whose weight is 0 or False, and is `NO_MASK` for None, a function or positive
    numbers. The relative weights are None if the mask says everything.
    """
    if weights is None:
        return NO_MASK, None
    if callable(weights):
        distances_are_nonnegative = not index.metric.can_be_negative
        return NO_MASK, DistanceWeights.from_function(
            weights, distances_are_nonnegative=distances_are_nonnegative
        )

    n_rows = index.n_indices
    values = read_vector(weights, "weights")
    if values.dtype.kind not in "biuf" or values.shape != (n_rows,):
        raise InvalidArgumentError(
            "weights must be a function of distance, or one number or boolean for each "
            f"of the {n_rows} training rows. Got {values.dtype} of shape {values.shape}."
        )
    values = index.select_stored(values)
    if values.dtype == bool:
        return ~values, None

    # Each pass over the weights of many rows can take longer than all the draws.
    min_weight = float(values.min())
    max_weight = float(values.max())
    if not (min_weight >= 0 and max_weight < np.inf):
        raise InvalidArgumentError("weights must be finite and non-negative.")
    masked = values == 0 if min_weight == 0 else NO_MASK
    if max_weight == 0:
        return masked, None
    if max_weight >= MAX_WEIGHT:
        # Only the ratios matter, and sums of such weights could overflow.
        values = values / max_weight
        max_weight = 1.0
    return masked, RowWeights(np.ascontiguousarray(values, np.float64), max_weight)
