"""The largest gap between two rows, with each column's in units of its own width."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled import simd
from .._utils.checks import InvalidArgumentError, require
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix
from .base import Bound, Metric, Space, scaling_bound
from .chebyshev import Chebyshev
from .geometry import BOX

#: What screens take for a width of 0. Any would be right; this keeps codes far apart.
_SLIVER = 2.0**-10
_NAME = "metric_params['widths']"


class _CaliperFormula(NamedTuple):
    widths: Array

    def between(self, x: Array, q: Array) -> float:
        largest = 0.0
        for j in range(len(x)):
            # Subtract first, or a gap of just the width could round up.
            gap = abs(simd.item(x, j) - q[j])
            if gap > 0.0:
                largest = max(largest, gap / self.widths[j])
        return largest if largest < math.inf else math.nan


class Caliper(Metric):
    name = "caliper"
    base, geometry = Chebyshev, BOX
    embeds_linearly = True

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.formula = _CaliperFormula(params["widths"])
        self._units = np.where(params["widths"] > 0, params["widths"], _SLIVER)

    @classmethod
    def takes(cls, params: dict[str, Any], X: Matrix) -> bool:
        return True

    @classmethod
    def by_position(cls, params: dict[str, Any], columns: Any) -> dict[str, Any]:
        if not hasattr(params.get("widths"), "keys"):
            return params
        widths = dict(params["widths"])
        if columns is None:
            raise InvalidArgumentError(
                f"{_NAME} names columns, but X has no column names. Pass a DataFrame, or "
                "a list of widths."
            )
        if odd := sorted(widths.keys() ^ set(columns), key=str):
            raise InvalidArgumentError(
                f"{_NAME} must name just the columns of X, but {odd} are in only one of "
                "the two. A width of infinity ignores a column."
            )
        return {**params, "widths": [widths[name] for name in columns]}

    @classmethod
    def checked(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        if sparse.issparse(X):
            raise ValueError("Metric 'caliper' is not valid for sparse input.")
        require(params.keys() == {"widths"}, "metric_params", params, "{'widths': [...]}")
        widths = np.asarray(params["widths"])
        valid = widths.dtype.kind in "iuf" and widths.shape == X.shape[1:]
        require(valid, _NAME, params["widths"], f"{X.shape[1]} numbers, one a column")
        require(
            bool((widths >= 0).all()), _NAME, params["widths"], "neither negative nor NaN"
        )
        return {"widths": widths.astype(np.float64)}

    def embed(self, X: Matrix) -> Matrix:
        with np.errstate(over="ignore"):
            return (X / self._units).clip(-MAX_VALUE, MAX_VALUE)

    def bound(self, queries: Matrix, space: Space) -> Bound:
        return scaling_bound(self.embed(queries))
