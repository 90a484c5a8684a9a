"""The caliper distance, for matching rows within a tolerance on every column.

Each column has a width: the largest difference from the query that still matches. The
distance is the largest ratio of a difference to its column's width, so a row matches if
its distance is at most 1. A width of 0 demands equal values, and an infinite width
ignores the column. A column has two sides, below and above the query, whose widths may
differ.

A row that is exactly one width away must match, also where rounding says otherwise: 20.6
is within 0.2 of 20.4. So a difference that exceeds its width only by the rounding error
of the column's dtype counts as exactly one width.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled import simd
from .._tables.column import Column
from .._tables.reading import read_table
from .._utils.checks import require
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix
from .base import Metric, RadiusBound, Space, bound_for_scaled_columns
from .chebyshev import Chebyshev
from .geometry import BOX, SIDED
from .widths import check_float_precision, read_widths, relative_rounding_error

#: For screening, a column is divided by this unit if its only finite width is 0. Any unit
#: would be correct. A small one keeps integer codes far apart, and a power of two causes
#: no rounding.
_ZERO_WIDTH_UNIT = 2.0**-10
#: However coarse a column's dtype is, rounding excuses at most this fraction of a width.
_MAX_ROUNDING_FRACTION = 0.25


class _CaliperFormula(NamedTuple):
    """The compiled code for ``max(abs(row - query) / widths)``."""

    #: Each column's widths below and above the query, of shape (n_features, 2).
    widths: Array
    #: The relative rounding error of each column's values, of shape (n_features,).
    roundings: Array

    def dense_distance(self, row: Array, query: Array) -> float:
        """Return the largest difference in any column, in units of the column's width.

        Return NaN if that is infinite, as when the row differs where the width is 0.
        Such a row is not within any radius.
        """
        distance = 0.0
        for j in range(len(row)):
            # Subtract before dividing, or a difference of just one width could round up.
            value = simd.load_scalar(row, j)
            difference = abs(value - query[j])
            side = np.uint64(value > query[j])  # 0 below the query, and 1 above it
            width = self.widths[j, side]
            if difference > 0.0:  # equal values match, even if the width is 0
                # The two values are rounded, and so are the width and the subtraction.
                # Where it matters, those last two are both about `difference` in size.
                magnitude = abs(value) + abs(query[j]) + 2.0 * difference
                rounding_error = self.roundings[j] * magnitude
                tolerance = min(rounding_error, _MAX_ROUNDING_FRACTION * width)
                exceeds_by_rounding = 0.0 < difference - width <= tolerance
                n_widths = 1.0 if exceeds_by_rounding else difference / width
                distance = max(distance, n_widths)
        return distance if distance < math.inf else math.nan


class _AsymmetricBox(Metric):
    """The base metric of a caliper whose widths below and above the query differ.

    ``sides`` holds the widths in the units of `Caliper.embed`.
    """

    name = "caliper"
    geometry = SIDED

    def __init__(self, sides: Array, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.sides = sides
        self.formula = _CaliperFormula(widths=sides, roundings=np.zeros(len(sides)))


def _as_decimals(values: Array) -> Array:
    """Return narrow floats as the float64 numbers that they print as."""
    is_whole = values == np.rint(values)
    return np.where(is_whole, values, values.astype(str).astype(np.float64))


def _embedding_units(widths: Array, has_finite_width: Array) -> Array:
    """Return the number by which each column is divided for screening.

    That is the smaller of its positive widths, which is infinite for an ignored column.
    ``has_finite_width`` marks the columns with a width that is positive and finite.
    """
    units = np.where(widths > 0, widths, np.inf).min(axis=1)
    has_zero_width = (widths == 0).any(axis=1)
    units[has_zero_width & ~has_finite_width] = _ZERO_WIDTH_UNIT
    return units


class Caliper(Metric):
    """The largest difference in any column, in units of that column's width.

    ``params["widths"]`` holds each column's widths below and above the query, and
    ``params["roundings"]`` the relative rounding error of each column's dtype in `fit`.

    Backends screen columns that are divided by their widths. They use the Chebyshev
    distance, or `_AsymmetricBox` if some column's two widths differ.
    """

    name = "caliper"
    base_metric: Any = Chebyshev
    geometry = BOX
    embeds_linearly = True
    scales_columns = True
    default_radius = 1.0

    def __init__(self, params: dict[str, Any]) -> None:
        """Build the formula, and choose how backends screen the rows."""
        super().__init__(params)
        widths = params["widths"]
        self._widths = widths
        self._roundings = params["roundings"]
        self.formula = _CaliperFormula(self._widths, self._roundings)

        #: Whether each column has, on either side, a width that is positive and finite.
        self._has_finite_width = ((widths > 0) & (widths < np.inf)).any(axis=1)
        self._units = _embedding_units(widths, self._has_finite_width)

        is_asymmetric = (widths[:, 0] != widths[:, 1]).any()
        if is_asymmetric:
            # Widths of 0 and infinity are the same in any unit.
            divisors = np.where(self._has_finite_width, self._units, 1)
            embedded_widths = widths / divisors[:, None]
            self.base_metric = partial(_AsymmetricBox, embedded_widths)
            self.geometry = SIDED

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        """Accept everything, because scikit-learn does not know this metric."""
        return True

    @classmethod
    def resolve_params(cls, params: dict[str, Any], table: Any) -> dict[str, Any]:
        """Check the user's widths against the training table, and convert them.

        The user may give widths by column name, as durations, or as pairs. The result
        holds the plain arrays "widths" and "roundings".
        """
        if sparse.issparse(table):
            raise ValueError(
                "Metric 'caliper' is not valid for sparse input. Pass a dense array."
            )
        expected = (
            "{'widths': [...]}, or {'widths': {...}} with the widths by column name"
        )
        require(params.keys() == {"widths"}, "metric_params", params, expected)

        # Of an array, only the dtype matters, so avoid reading its values. The exception
        # is a NumPy array that is not of floats: `check_columns` inspects its values.
        dtype = getattr(table, "dtype", None)
        if isinstance(dtype, np.dtype):
            needs_values = isinstance(table, np.ndarray) and dtype.kind != "f"
            if not needs_values:
                table = np.empty((0, table.shape[1]), dtype)

        columns, _, column_names = read_table(table)
        widths = read_widths(params["widths"], columns, column_names)
        roundings = [relative_rounding_error(column.values.dtype) for column in columns]
        resolved = {"widths": widths, "roundings": np.array(roundings)}
        cls(resolved).check_columns(columns)
        return resolved

    def check_columns(self, columns: Sequence[Column]) -> Sequence[Column]:
        """Check that floats are precise enough for the widths, and return the columns.

        Integer and boolean columns are returned as float64. Otherwise small integers
        would become float32, and be granted the larger rounding error of that dtype.
        Floats that round too coarsely are read as decimals.
        """
        # The zip is not strict, because a wrong number of columns is reported later.
        for column, widths in zip(columns, self._widths, strict=False):
            check_float_precision(column, widths)

        converted = []
        for column in columns:
            if column.values.dtype.kind in "biu":
                column = replace(column, values=column.values.astype(np.float64))
            converted.append(column)
        return self._widen_coarse_columns(converted)

    def _widen_coarse_columns(self, columns: list[Column]) -> list[Column]:
        """Read as decimals each column whose dtype rounds more than will be tolerated.

        The columns are about to get one dtype, float32 or wider, and only the rounding of
        that dtype and of the dtypes in `fit` is tolerated. So a float32 20.6 must become
        the float64 20.6, and not 20.600000381.
        """
        errors = [relative_rounding_error(column.values.dtype) for column in columns]
        common_error = min(*errors, relative_rounding_error(np.dtype(np.float32)))
        tolerances = np.maximum(self._roundings, common_error)
        widened = list(columns)
        # A wrong number of columns is reported later.
        for j, column in enumerate(columns[: len(tolerances)]):
            if self._has_finite_width[j] and errors[j] > tolerances[j]:
                widened[j] = replace(column, values=_as_decimals(column.values))
        return widened

    def _roundings_for(self, dtype: Any) -> Array:
        """Return each column's rounding error: the larger of ``dtype``'s and `fit`'s."""
        return np.maximum(self._roundings, relative_rounding_error(dtype))

    def formula_for(self, dtype: Any) -> Any:
        return _CaliperFormula(self._widths, self._roundings_for(dtype))

    def embed(self, X: Matrix) -> Matrix:
        """Divide each column by its unit (usually its width), and clip huge results."""
        with np.errstate(over="ignore"):
            return (X / self._units).clip(-MAX_VALUE, MAX_VALUE)

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        """Return a bound that widens each radius by the rounding that is tolerated."""
        magnitudes = np.abs(self.embed(queries)[:, self._has_finite_width])
        # This covers the rounding of the division in `embed`.
        bound = bound_for_scaled_columns(magnitudes)

        # The formula tolerates ``rounding * (|row| + |query| + 2 * difference)``. Where
        # that matters, the difference is at most 1.25 widths, and ``|row|`` is at most
        # ``|query| + difference``. So in units of a width, the tolerance is at most
        # ``rounding * (2 * |query| + 3.75)``. The 5 below leaves some room.
        roundings = self._roundings_for(queries.dtype)[self._has_finite_width]
        tolerances = roundings * (2 * magnitudes + 5)
        max_tolerance = tolerances.max(axis=1, initial=0).clip(max=_MAX_ROUNDING_FRACTION)
        return bound._replace(slack=bound.slack + max_tolerance)
