"""The largest gap between two rows, with each column's in units of its own width."""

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
from .base import Metric, RadiusBound, Space, scaling_bound
from .chebyshev import Chebyshev
from .geometry import BOX, SIDED
from .widths import read_widths, refuse_merging, rounding_of

#: The unit of a column with no width but 0. Any would be right; this keeps codes far
#: apart, and as a power of two it rounds nothing.
_SLIVER = 2.0**-10
#: However coarse a column's type, rounding explains at most this share of a width.
_MOST_ROUNDING = 0.25


class _CaliperFormula(NamedTuple):
    #: For each column, below and above the query.
    sides: Array
    roundings: Array

    def dense_distance(self, x: Array, q: Array) -> float:
        largest = 0.0
        for j in range(len(x)):
            # Subtract first, or a gap of just the width could round up.
            value = simd.load_scalar(x, j)
            gap, width = abs(value - q[j]), self.sides[j, np.uint64(value > q[j])]
            if gap > 0.0:
                error = self.roundings[j] * (abs(value) + abs(q[j]) + 2.0 * gap)
                is_at_edge = 0.0 < gap - width <= min(error, _MOST_ROUNDING * width)
                largest = max(largest, 1.0 if is_at_edge else gap / width)
        return largest if largest < math.inf else math.nan


class _SidedBox(Metric):
    """Of embedded rows, where a column's two sides differ."""

    name, geometry = "caliper", SIDED

    def __init__(self, sides: Array, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.sides, self.formula = sides, _CaliperFormula(sides, np.zeros(len(sides)))


class Caliper(Metric):
    """``params`` has the ``widths``, and for each column its type's ``roundings``."""

    name = "caliper"
    base_metric: Any = Chebyshev
    geometry = BOX
    embeds_linearly = True
    scales_columns = True
    default_radius = 1.0

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        # A saved model may have one width for both sides, and allow for no rounding.
        widths = params["widths"]
        self._sides = np.column_stack([widths, widths]) if widths.ndim == 1 else widths
        self._roundings = params.get("roundings", np.zeros(len(widths)))
        self.formula = _CaliperFormula(self._sides, self._roundings)

        self._has_width = ((self._sides > 0) & (self._sides < np.inf)).any(axis=1)
        self._units = np.where(self._sides > 0, self._sides, np.inf).min(axis=1)
        self._units[~self._has_width & (self._sides == 0).any(axis=1)] = _SLIVER
        if (self._sides[:, 0] != self._sides[:, 1]).any():
            in_units = self._sides / np.where(self._has_width, self._units, 1)[:, None]
            self.base_metric, self.geometry = partial(_SidedBox, in_units), SIDED

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        return True

    @classmethod
    def resolve_params(cls, params: dict[str, Any], table: Any) -> dict[str, Any]:
        if sparse.issparse(table):
            raise ValueError("Metric 'caliper' is not valid for sparse input.")
        require(params.keys() == {"widths"}, "metric_params", params, "{'widths': [...]}")
        if isinstance(dtype := getattr(table, "dtype", None), np.dtype) and (
            dtype.kind == "f" or not isinstance(table, np.ndarray)
        ):
            table = np.empty((0, table.shape[1]), dtype)  # only its type matters
        columns, _, names = read_table(table)
        sides = read_widths(params["widths"], columns, names)
        roundings = np.array([rounding_of(column.values.dtype) for column in columns])
        params = {"widths": sides, "roundings": roundings}
        cls(params).check_columns(columns)
        return params

    def check_columns(self, columns: Sequence[Column]) -> Sequence[Column]:
        for column, sides in zip(columns, self._sides, strict=False):
            refuse_merging(column, sides)
        # Small integers would become float32, and be allowed its rounding.
        return [
            replace(column, values=column.values.astype(np.float64))
            if column.values.dtype.kind in "biu"
            else column
            for column in columns
        ]

    def _roundings_for(self, dtype: Any) -> Array:
        """Those of the fit, or of the queries' type if that is coarser."""
        own = self._roundings
        return np.maximum(own, rounding_of(dtype)) if own.any() else own

    def formula_for(self, dtype: Any) -> Any:
        return _CaliperFormula(self._sides, self._roundings_for(dtype))

    def embed(self, X: Matrix) -> Matrix:
        with np.errstate(over="ignore"):
            return (X / self._units).clip(-MAX_VALUE, MAX_VALUE)

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        sizes = np.abs(self.embed(queries)[:, self._has_width])
        bound = scaling_bound(sizes)
        # As the formula's error, with a gap of at most 1.25 widths.
        errors = self._roundings_for(queries.dtype)[self._has_width] * (2 * sizes + 5)
        slack = errors.max(axis=1, initial=0).clip(max=_MOST_ROUNDING)
        return bound._replace(slack=bound.slack + slack)
