"""What a metric is, and what rows are under one."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._compiled.jit import read_only
from .._tables.column import Column
from .._utils.arrays import empty_bitset, fast_full, is_memmap, set_bits
from .._utils.checks import require
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.records import fast_replace
from .._utils.tuning import Tuning
from .._utils.typing import Array, Matrix
from .pairs import DensePairs, Pairs, SparsePairs, as_pairs
from .rows import (
    NARROW_DTYPES,
    as_csr,
    as_float,
    as_kernel_view,
    canonical_csr,
    csr_arrays,
)

NO_STRATA = np.empty(0, np.int32)
NONE_REMOVED = np.empty(0, np.uint8)


class RadiusBound(NamedTuple):
    """Turns a radius into one that holds at least the same rows in the geometry."""

    take_sqrt: bool
    scale: float
    slack: Array  # for each query, to cover rounding


class Metric:
    """A distance: its names and parameters, its formula, and the space it lives in."""

    #: As ``metric`` takes it. A user's function or object stands for itself.
    name: Any
    aliases: ClassVar[tuple[str, ...]] = ()
    #: The named tuple that computes it (see `pairs`); None if it is not compiled.
    formula: Any = None
    #: The same in NumPy, for pairs of rows, if small data can do without the compiler.
    numpy_formula: Callable[[Matrix, Matrix], Array] | None = None
    #: The space in which backends can screen for it (see `geometry`), if there is one.
    geometry: int | None = None
    #: The metric whose geometry it borrows, for the rows that `embed` gives, if any.
    base_metric: "Callable[[dict[str, Any]], Metric] | None" = None
    #: In the geometry SIDED: for each axis, the gaps below and above that count as 1.
    sides: Array | None = None

    #: Whether distances can be negative.
    signed: ClassVar[bool] = False
    #: Whether a row holds its distances to the training rows, and not coordinates.
    pairwise: ClassVar[bool] = False
    allows_nan: ClassVar[bool] = False
    #: What makes a distance NaN, as the end of a sentence; None if nothing does.
    nan_reason: ClassVar[str | None] = None
    #: Whether computing it runs a user's Python code.
    calls_python: bool = False
    #: Whether it only asks if two values are equal, or zero, so that no gap is too small.
    compares_exactly: bool = False
    #: Whether `embed` is a linear map.
    embeds_linearly: ClassVar[bool] = False
    #: Whether its parameters give each column a scale, so that dates can be among them.
    scales_columns: ClassVar[bool] = False
    #: The radius that its parameters stand for, if they do.
    default_radius: ClassVar[float | None] = None

    def __init__(self, params: dict[str, Any]) -> None:
        """``params`` have been through `checked`."""
        self.params = params

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        """Whether it serves these parameters and rows. If not, scikit-learn is asked."""
        return not params

    @classmethod
    def resolve_params(cls, params: dict[str, Any], table: Any) -> dict[str, Any]:
        """The parameters without names or units, for the training rows as given."""
        return params

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        """The parameters in the form that is kept and saved. Refuses bad ones."""
        return params

    def check_columns(self, columns: Sequence[Column]) -> Sequence[Column]:
        """If it `reads_columns`: those of new rows, checked, before they are cast."""
        return columns

    def formula_for(self, dtype: Any) -> Any:
        """For dense queries of that type."""
        return self.formula

    def warn_if_suspicious(self, X: Matrix, radius: Array | float | None) -> None:
        """Warn of rows or radii that are valid, but hardly in the right units."""

    def convert(self, X: Matrix, to_sparse: bool) -> Matrix:
        """Bring checked rows to the form in which they are queries."""
        if to_sparse:
            return as_csr(X)
        return as_csr(X).toarray() if sparse.issparse(X) else as_float(X)

    def convert_for_storage(
        self, X: Matrix, to_sparse: bool, copy: bool = False
    ) -> Matrix:
        """Bring them to the form in which they are kept, which may be narrower.

        Unless ``copy``, dense float32 and float64 rows and memory maps are not copied.
        """
        if self.formula is None or (self.allows_nan and X.dtype == np.float16):
            X = self.convert(X, to_sparse)
        elif to_sparse:
            return canonical_csr(X, copy=copy or not is_memmap(X.data))
        elif sparse.issparse(X):
            return self.convert(X, to_sparse)
        return X.copy() if copy or (X.dtype in NARROW_DTYPES and not is_memmap(X)) else X

    def embed(self, X: Matrix) -> Matrix:
        """Rows as the geometry sees them."""
        return X

    def radius_bound(self, queries: Matrix, space: "Space") -> RadiusBound:
        return RadiusBound(False, 1.0, np.zeros(queries.shape[0]))

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        """How far from each embedded query a row at this distance lies; NaN if unknown.

        It is a length in the geometry, or a Euclidean one where that has none. Saved
        predictors rely on it.
        """
        return distance

    def make_space(self, X: Matrix) -> "Space":
        """The space of rows that are stored already."""
        return Space(X, self)

    def space_from_input(self, X: Matrix) -> "Space":
        return self.make_space(self.convert_for_storage(X, sparse.issparse(X)))


class Space:
    """Stored rows with their metric."""

    #: The code of each row's stratum, if there are strata.
    strata = NO_STRATA
    #: A bit for each row, set if no query may get it; empty if none is.
    removed = NONE_REMOVED

    def __init__(self, X: Matrix, metric: Metric) -> None:
        self.X, self.metric, self.is_sparse = X, metric, sparse.issparse(X)

    def __getstate__(self) -> dict[str, Any]:
        """For Dask's workers. An address means nothing in another process."""
        return {name: value for name, value in vars(self).items() if name != "_dense"}

    def with_strata(self, strata: Array) -> Self:
        self.strata = strata
        return self

    def with_removed(self, rows: Array) -> Self:
        """It shares all but the mask of the rows that are removed."""
        bits = self.removed.copy() if len(self.removed) else empty_bitset(self.n_rows)
        set_bits(bits, rows)
        return fast_replace(self, removed=bits)

    @property
    def n_rows(self) -> int:
        return self.X.shape[0]

    @property
    def values_per_row(self) -> float:
        """The mean number of values stored for a row."""
        return self.X.nnz / self.n_rows if self.is_sparse else self.X.shape[1]

    def distance_cost(self, tuning: Tuning) -> float:
        """Return the rough nanoseconds that it takes to fetch a random row and measure it."""
        if self.is_sparse:
            return tuning.sparse_distance(self.values_per_row)
        return tuning.dense_distance(self.values_per_row * self.X.itemsize)

    @property
    def embedded(self) -> "Space":
        """The rows that backends screen."""
        return self if self.metric.base_metric is None else self._embedded

    @cached_property
    def _embedded(self) -> "Space":
        assert self.metric.base_metric is not None
        embed, row = self.metric.embed, self.take(slice(1))
        X = self.X if embed(row) is row else embed(self.convert(self.X))
        return self.metric.base_metric({}).make_space(X).with_strata(self.strata)

    @cached_property
    def max_abs_by_column(self) -> Array:
        """The largest size of a value in each column of dense rows."""
        ends = self.X.max(axis=0), self.X.min(axis=0)
        return np.abs(ends, dtype=np.float64).max(axis=0)

    def block_size(self, X: Matrix, radius: Array | float) -> int:
        """How many of these queries to take at once, at most, to bound memory."""
        return self.n_rows_holding(2 * MAX_BLOCK_VALUES)

    def embedded_radius(self, radius: Any) -> Any:
        """A radius between `embedded` rows, rounding aside."""
        if self.metric.base_metric is None:
            return radius
        root, scale, _ = self.metric.radius_bound(self.take(slice(1)), self)
        return (np.sqrt(radius) if root else radius) * scale

    def n_rows_holding(self, n_values: int) -> int:
        """How many rows hold about that many values."""
        return max(1, int(n_values / max(self.values_per_row, 16)))

    def convert(self, X: Matrix) -> Matrix:
        """Bring rows to the form in which they are compared with the stored ones."""
        return self.metric.convert(X, self.is_sparse)

    def take(self, rows: Array | slice) -> Matrix:
        return self.convert(self.X[rows])

    def nearest_pairs(self, X: Matrix, size: int) -> tuple[Pairs, Array]:
        """The distances to at least the ``size`` nearest rows, and radii around them."""
        radius = fast_full(X.shape[0], np.inf)
        return self.pairs(X, radius), radius

    @cached_property
    def _dense(self) -> tuple[Array, int]:
        """The rows as compiled code takes them, and their address."""
        address = self.X.__array_interface__["data"][0]
        return read_only(as_kernel_view(self.X)), address

    def pairs(self, X: Matrix, radius: Array) -> Pairs:
        """The distances from the converted queries, at least out to their radii."""
        if self.is_sparse:
            pairs = SparsePairs(
                self.metric.formula, csr_arrays(self.X), csr_arrays(X), X.shape[1]
            )
            return as_pairs(read_only(pairs))
        rows, address = self._dense
        formula = read_only(self.metric.formula_for(X.dtype))
        source = DensePairs(formula, rows, read_only(np.ascontiguousarray(X, np.float64)))
        return as_pairs(source, address, rows.strides[0])


class DenseMetric(Metric):
    """A metric that, as in scikit-learn, is for dense rows only."""

    #: The keys that ``metric_params`` may have.
    param_names: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        return not sparse.issparse(X) and params.keys() <= set(cls.param_names)


def array_param(params: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    array = np.asarray(params[key])
    numeric = array.dtype.kind in "biuf" and array.shape == shape
    valid = numeric and bool(np.isfinite(array).all())
    require(valid, f"metric_params[{key!r}]", params[key], f"finite, of shape {shape}")
    return np.array(array, np.float64, order="C")


def scaling_bound(embedded: Array, scale: float = 1.0) -> RadiusBound:
    """For an `embed` that multiplies each column by a number, and so rounds it once."""
    return RadiusBound(
        False, scale * (1 + 1e-12), 1e-15 * scale * np.abs(embedded).sum(axis=1)
    )
