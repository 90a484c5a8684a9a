"""Checks of the radii and weights of a call."""

from typing import Any

import numpy as np

from .._requests.weights import DistanceWeights, RowWeights, Weights
from .._search.constraints import NO_MASK
from .._tables.reading import as_numeric_array, read_table
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array


def read_vector(data: Any, argument: str) -> Array:
    """One value or one column of them, in their own type. A gap is refused."""
    if (values := as_numeric_array(data)) is not None and not np.isnan(values).any():
        return values
    table = read_table(data)
    if len(table.shape) != 1:
        return np.asarray(data if table.shape == () else np.empty(table.shape, object))
    table.columns[0].check_no_missing(argument, "value", "It must not be NaN.")
    return table.columns[0].values


def check_radii(radius: Any, n_queries: int, signed: bool, name: str = "radius") -> Array:
    radii = read_vector(radius, name)
    if radii.dtype.kind not in "iuf" or radii.shape not in ((), (n_queries,)):
        raise InvalidArgumentError(
            f"{name} must be a number, or one for each of the {n_queries} queries. Got "
            f"{radius!r}."
        )
    if not (radii >= (-np.inf if signed else 0)).all():
        raise InvalidArgumentError(
            f"{name} must not be NaN, and may be negative only with "
            f"metric='inner_product'. Got {radii.min()}."
        )
    return radii


def check_weights(
    weights: Any, n_rows: int, signed: bool
) -> tuple[Array, Weights | None]:
    """Split weights into the rows to bar, and what else tells rows apart."""
    if weights is None:
        return NO_MASK, None
    if callable(weights):
        return NO_MASK, DistanceWeights.from_function(weights, bounded=not signed)
    values = read_vector(weights, "weights")
    if values.dtype.kind not in "biuf" or values.shape != (n_rows,):
        raise InvalidArgumentError(
            "weights must be a function of distance, or one number or boolean for each "
            f"of the {n_rows} training rows. Got {values.dtype} of shape {values.shape}."
        )
    if values.dtype == bool:
        return ~values, None
    if not (values.min() >= 0 and values.max() < np.inf):
        raise InvalidArgumentError("weights must be finite and non-negative.")
    if not values.any():
        return values == 0, None
    return values == 0, RowWeights(values / np.float64(values.max()), 1.0)
