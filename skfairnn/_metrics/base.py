"""Define `Metric`, the base of all metrics, and `Space`, which joins one to its rows.

Backends screen by a geometry (see `geometry`), perhaps on rows that the metric embeds
under a simpler base metric. The formula alone decides who is a neighbor (see `pairs`).
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._compiled.jit import read_only
from .._tables.column import Column
from .._utils.arrays import empty_bitset, fast_full, set_bits
from .._utils.caching import cached_property
from .._utils.checks import require
from .._utils.costs import LinearCost
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.records import fast_replace
from .._utils.typing import Array, Matrix
from .pairs import DensePairs, Pairs, SparsePairs, as_pairs
from .row_codes import NO_ROW_CODES, RowCodes
from .rows import (
    as_float64_csr,
    as_kernel_view,
    canonical_csr,
    csr_arrays,
    widen_narrow_dtype,
)

NONE_REMOVED = np.empty(0, np.uint8)
#: A radius is multiplied by this factor to cover the rounding of a few operations.
RADIUS_ROUNDING_FACTOR = 1 + 1e-12
#: A few float64 operations change a value by less than this fraction of itself.
MAX_RELATIVE_ROUNDING = 1e-15
#: When blocks of rows are sized, a shorter row counts as having this many values.
_MIN_VALUES_PER_ROW = 16

#: The cost of measuring a random dense row, by its bytes.
_DENSE_DISTANCE_COST = LinearCost(60, 0.12)
#: The cost of measuring a random sparse row, by its stored values.
_SPARSE_DISTANCE_COST = LinearCost(100, 8)


class RadiusBound(NamedTuple):
    """The rule that converts a radius of the metric to a radius between embedded rows.

    For query ``i``, the new radius is ``radius * scale + slack[i]``. It holds at least
    the rows that the original radius holds, so a screen that uses it loses no neighbor.
    """

    #: Whether to replace the radius by its square root first.
    take_sqrt: bool
    scale: float
    #: The amount that is added to cover rounding errors, of shape (n_queries,).
    slack: Array


class Metric:
    """A distance between rows: its names, parameters, formula and geometry.

    A simple metric only sets `name`, `formula` and `geometry`.

    Parameters
    ----------
    params : dict
        The metric's parameters, as `check_params` returned them.
    """

    #: The value of the estimators' ``metric`` argument that selects this metric. For a
    #: user's function or metric object, it is that function or object.
    name: Any
    #: Other values of ``metric`` that select this metric.
    aliases: ClassVar[tuple[str, ...]] = ()
    #: The named tuple whose methods compute the distance in compiled code (see `pairs`).
    #: None if the metric is not compiled.
    formula: Any = None
    #: The same formula in NumPy, which takes rows and queries and gives the distance from
    #: each row to the query at the same position. With it, small data needs no compiler.
    numpy_formula: Callable[[Matrix, Matrix], Array] | None = None
    #: The kind of distance by which backends can screen (see `geometry`), if any.
    geometry: int | None = None
    #: The class of the metric that screens the rows that `embed` returns. None if the
    #: rows are screened as they are.
    base_metric: "Callable[[dict[str, Any]], Metric] | None" = None
    #: For the geometry SIDED only: the difference below the query, and the one above it,
    #: that count as a distance of 1 in each column. Its shape is (n_features, 2).
    sides: Array | None = None

    #: Whether distances can be negative.
    can_be_negative: ClassVar[bool] = False
    #: Whether a row holds its distances to the training rows instead of features.
    is_precomputed: ClassVar[bool] = False
    #: Whether rows may have missing values (NaN).
    allows_nan: ClassVar[bool] = False
    #: The end of an error message that says why a distance can be NaN. None if it cannot.
    nan_reason: ClassVar[str | None] = None
    #: Whether computing a distance runs a user's Python code.
    calls_python: bool = False
    #: Whether the metric only asks if values are equal, or zero. Even the smallest
    #: difference between two values then counts in full.
    compares_exactly: bool = False
    #: Whether `embed` is a linear map.
    embeds_linearly: ClassVar[bool] = False
    #: Whether the parameters give each column a scale, so that columns of dates can be
    #: mixed with columns of numbers.
    scales_columns: ClassVar[bool] = False
    #: The radius to use when the user gives none, if the parameters imply one.
    default_radius: ClassVar[float | None] = None

    def __init__(self, params: dict[str, Any]) -> None:
        self.params = params

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        """Return whether this class can compute the metric for ``params`` and ``X``.

        ``params`` is the user's ``metric_params``, and ``X`` holds the training rows. If
        the result is False, scikit-learn computes the metric instead.
        """
        return not params

    @classmethod
    def resolve_params(cls, params: dict[str, Any], table: Any) -> dict[str, Any]:
        """Return the parameters with column names and units replaced by plain numbers.

        ``table`` is the training data as the user passed it, such as a data frame.
        """
        return params

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        """Check the parameters against the training rows, and return their final form."""
        return params

    def check_columns(self, columns: Sequence[Column]) -> Sequence[Column]:
        """Check the columns of new rows before they become floats, and return them.

        This is called only if `scales_columns` is true.
        """
        return columns

    def formula_for(self, dtype: Any) -> Any:
        """Return the formula for dense queries of this dtype.

        Override this if the formula allows for the rounding error of that dtype.
        """
        return self.formula

    def check_rows(self, X: Matrix) -> None:
        """Raise an error if validated rows do not suit the metric."""

    def read_radius(self, radius: Any, n_features: int) -> Any:
        """Return the radius, or the array of radii, that the user's value stands for.

        Raise an error if it can only be in the wrong unit.
        """
        return radius

    def convert(self, X: Matrix, to_sparse: bool) -> Matrix:
        """Convert validated rows to the form that queries have.

        That is a float64 CSR array if ``to_sparse``, and a dense float array otherwise.
        """
        if to_sparse:
            return as_float64_csr(X)
        if sparse.issparse(X):
            return as_float64_csr(X).toarray()
        return widen_narrow_dtype(X)

    def convert_for_storage(self, X: Matrix, to_sparse: bool) -> Matrix:
        """Convert validated rows to the form in which training rows are stored.

        Unlike `convert`, this keeps a narrow dtype (bool, 8-bit integers or float16)
        where it can, to save memory. The result may share memory with ``X``.
        """
        # Only compiled formulas read narrow dtypes, and they cannot read a float16 NaN.
        may_have_float16_nan = self.allows_nan and X.dtype == np.float16
        if self.formula is None or may_have_float16_nan:
            return self.convert(X, to_sparse)
        if to_sparse:
            return canonical_csr(X)
        return self.convert(X, to_sparse) if sparse.issparse(X) else X

    def rows_to_hash(self, X: Matrix) -> Matrix:
        """Return converted rows as an LSH family gets them."""
        return X

    def embed(self, X: Matrix) -> Matrix:
        """Map rows to the points that backends screen."""
        return X

    def radius_bound(self, queries: Matrix, space: "Space") -> RadiusBound:
        """Return the rule that converts these queries' radii to radii for screening."""
        return RadiusBound(take_sqrt=False, scale=1.0, slack=np.zeros(queries.shape[0]))

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        """Convert distances of this metric to lengths between embedded points.

        These lengths set the step of the grid from which a prediction's key is hashed.

        Parameters
        ----------
        points : array or CSR array of shape (n_queries, n_embedded_features)
            The embedded queries.
        distance : ndarray of shape (n_queries,)
            One distance for each query, usually its radius.

        Returns
        -------
        ndarray of shape (n_queries,)
            How far from each point a row at that distance lies, or NaN if that is
            unknown. It is measured in the metric's geometry, except that an angle is
            converted to a Euclidean length.
        """
        return distance

    def make_space(self, X: Matrix) -> "Space":
        """Return the space of rows that are already converted for storage."""
        return Space(X, self)

    def space_from_input(self, X: Matrix) -> "Space":
        """Convert validated rows for storage, and return their space."""
        return self.make_space(self.convert_for_storage(X, sparse.issparse(X)))


class Space:
    """The stored training rows ``X``, together with their metric."""

    codes = NO_ROW_CODES
    #: One bit for each row, which is set if the row is removed, so that no query may get
    #: it. The array is empty if no row is removed.
    removed = NONE_REMOVED
    #: Whether distances are found by counting the bits of packed rows (see `bits`).
    counts_bits = False
    #: Whether ``X`` itself is packed, with eight columns in each byte.
    is_packed = False

    def __init__(self, X: Matrix, metric: Metric) -> None:
        self.X = X
        self.metric = metric
        self.is_sparse = sparse.issparse(X)

    def with_codes(self, codes: RowCodes) -> Self:
        """Set the rows' strata and labels in place, and return this same space."""
        self.codes = codes
        return self

    def with_removed(self, row_indices: Array) -> Self:
        """Return a copy in which these rows are removed too. It shares all other data."""
        removed = self.removed.copy() if len(self.removed) else empty_bitset(self.n_rows)
        set_bits(removed, row_indices)
        return fast_replace(self, removed=removed)

    @property
    def n_rows(self) -> int:
        """The number of stored rows, including removed rows."""
        return self.X.shape[0]

    @property
    def values_per_row(self) -> float:
        """The mean number of values that are stored for a row."""
        return self.X.nnz / self.n_rows if self.is_sparse else self.X.shape[1]

    @property
    def n_features(self) -> int:
        """The number of columns that the metric compares."""
        return self.X.shape[1]

    @property
    def nonzeros_per_row(self) -> float:
        """An estimate of the mean number of values in a row that are not zero."""
        return self.values_per_row

    def distance_cost(self) -> float:
        """Estimate the nanoseconds to fetch a random row and compute its distance."""
        if self.is_sparse:
            return _SPARSE_DISTANCE_COST(self.values_per_row)
        bytes_per_row = self.values_per_row * self.X.itemsize
        return _DENSE_DISTANCE_COST(bytes_per_row)

    @property
    def embedded(self) -> "Space":
        """The space that backends screen: the embedded rows under the base metric.

        If the metric has no base metric, that is this space itself.
        """
        return self if self.metric.base_metric is None else self._embedded_space

    @cached_property
    def _embedded_space(self) -> "Space":
        assert self.metric.base_metric is not None
        # If embedding changes nothing, share the stored rows instead of converting them.
        first_row = self.take(slice(1))
        if self.metric.embed(first_row) is first_row:
            points = self.X
        else:
            points = self.metric.embed(self.convert(self.X))
        base_metric = self.metric.base_metric({})
        return base_metric.make_space(points).with_codes(self.codes)

    @cached_property
    def max_abs_by_column(self) -> Array:
        """The largest absolute value in each column. The rows must be dense."""
        # Unlike ``abs(X)``, this makes no copy of the rows.
        extremes = (self.X.max(axis=0), self.X.min(axis=0))
        return np.abs(extremes, dtype=np.float64).max(axis=0)

    def block_size(self, X: Matrix, radius: Array | float) -> int:
        """Return how many of the queries ``X`` to handle at once, to bound memory."""
        return self.n_rows_holding(2 * MAX_BLOCK_VALUES)

    def embedded_radius(self, radius: Any) -> Any:
        """Convert a radius to one between embedded rows, without slack for rounding."""
        if self.metric.base_metric is None:
            return radius
        # Only the slack depends on the query, so the first row can stand in for one.
        bound = self.metric.radius_bound(self.take(slice(1)), self)
        if bound.take_sqrt:
            radius = np.sqrt(radius)
        return radius * bound.scale

    def n_rows_holding(self, n_values: int) -> int:
        """Return the number of rows, at least 1, that store about ``n_values`` values."""
        values_per_row = max(self.values_per_row, _MIN_VALUES_PER_ROW)
        return max(1, int(n_values / values_per_row))

    def convert(self, X: Matrix) -> Matrix:
        """Convert rows to queries that can be compared with the stored rows."""
        return self.metric.convert(X, self.is_sparse)

    def take(self, row_indices: Array | slice) -> Matrix:
        """Return some of the stored rows, converted to the form that queries have."""
        return self.convert(self.X[row_indices])

    def nearest_pairs(self, X: Matrix, n_neighbors: int) -> tuple[Pairs, Array]:
        """Prepare the distances from the converted queries ``X`` to their nearest rows.

        Returns
        -------
        pairs : Pairs
            Gives the distances to at least the ``n_neighbors`` nearest rows of each
            query. Here it gives all distances.
        radius : ndarray of shape (n_queries,)
            For each query, a radius that holds those rows. Here it is infinite.
        """
        radius = fast_full(X.shape[0], np.inf)
        return self.pairs(X, radius), radius

    @cached_property
    def _kernel_rows_and_address(self) -> tuple[Array, int]:
        """The dense rows as compiled code reads them, and their address in memory."""
        address, _ = self.X.__array_interface__["data"]
        return read_only(as_kernel_view(self.X)), address

    def pairs(self, X: Matrix, radius: Array) -> Pairs:
        """Return the object through which kernels get distances from queries to rows.

        ``X`` holds converted queries. Here any distance is computed on demand. A
        subclass may leave out the rows that are beyond a query's ``radius``.
        """
        if self.is_sparse:
            sparse_pairs = SparsePairs(
                formula=self.metric.formula,
                rows=csr_arrays(self.X),
                queries=csr_arrays(X),
                n_features=X.shape[1],
            )
            return as_pairs(read_only(sparse_pairs))

        rows, rows_address = self._kernel_rows_and_address
        formula = read_only(self.metric.formula_for(X.dtype))
        queries = read_only(np.ascontiguousarray(X, np.float64))
        dense_pairs = DensePairs(formula, rows, queries)
        return as_pairs(dense_pairs, rows_address, row_bytes=rows.strides[0])


class DenseMetric(Metric):
    """A metric that is for dense rows only, as it is in scikit-learn."""

    #: The keys that ``metric_params`` may have.
    param_names: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        return not sparse.issparse(X) and params.keys() <= set(cls.param_names)


def check_array_param(params: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    """Check that ``params[key]`` is finite and has this shape; return a float64 copy."""
    array = np.asarray(params[key])
    is_numeric = array.dtype.kind in "biuf"  # booleans, integers or floats
    is_valid = is_numeric and array.shape == shape and bool(np.isfinite(array).all())
    require(is_valid, f"metric_params[{key!r}]", params[key], f"finite, of shape {shape}")
    return np.array(array, np.float64, order="C")


def bound_for_scaled_columns(embedded_queries: Array, scale: float = 1.0) -> RadiusBound:
    """Return the radius bound of a metric whose `embed` only rescales each column.

    Rescaling rounds each value once, so the slack grows with the values of the query.
    ``scale`` is the factor that the radius would need if there were no rounding.
    """
    magnitudes = np.abs(embedded_queries).sum(axis=1)
    return RadiusBound(
        take_sqrt=False,
        scale=scale * RADIUS_ROUNDING_FACTOR,
        slack=MAX_RELATIVE_ROUNDING * scale * magnitudes,
    )
