"""Build the index of a neighbors estimator from its parameters and training rows.

``X`` is the validated matrix. ``raw_X`` is the object that the user passed, which may
also hold column names or a tree's metric.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.base import clone

from .._index.batch import Batch
from .._index.index import Index, require_local
from .._index.protocol import AnyIndex
from .._index.updating import RowCounts, add_rows, with_radius
from .._metrics.base import Metric
from .._metrics.names import (
    effective_metric,
    make_metric,
    metric_class,
    unwrap_distance_metric,
)
from .._metrics.row_codes import RowCodes
from .._planning.settings import IndexSettings
from .._requests.seeds import Seeds
from .._utils.arrays import is_memmap
from .._utils.checks import is_number, require
from .._utils.threads import Workers
from .._utils.typing import Matrix, RandomState
from .._utils.warning import warn
from .._validation.catalog import Catalog
from .._validation.fitted_inputs import metric_of_tree
from .._validation.parameters import check_parameters
from .._validation.rows import refuse_radius_in_fine_units
from .._voting.sizing import Trials
from ..backends._names import check_backend
from ..strategies._names import make_strategy
from .sizes import Sizes
from .state import Estimator

#: Below this recall, more rows come from filling short balls than from fair draws.
_LOW_RECALL = 0.5


class NeighborsBase(Estimator):
    """Base class of the neighbors estimators, which builds and extends the index."""

    # These three do not exist before ``fit``.
    _index: AnyIndex
    _seeds: Seeds
    _catalog: Catalog
    #: The rows that there were when the radius was chosen, or None if it was given.
    _rows_at_choice: RowCounts | None = None
    #: The number that ``neighborhood_size="auto"`` stands for, if ``fit`` chose one.
    _chosen_size: int | None = None

    #: The strings that ``n_neighbors`` may be.
    _n_neighbors_choices: ClassVar[tuple[str, ...]] = ()

    # These parameters are described in `docstrings.py`.
    n_neighbors: Any
    radius: float | str | None
    neighborhood_size: int | str
    metric: Any
    p: float
    metric_params: dict[str, Any] | None
    approx_factor: float
    if_short: str
    backend: Any
    strategy: Any
    n_hashes: int | str
    n_tables: int | str
    recall: float
    algorithm: str
    leaf_size: int
    copy: bool
    n_jobs: int | None
    random_state: RandomState
    verbose: int

    def _store_parameters(self, arguments: dict[str, Any]) -> None:
        """Store each argument of ``__init__``, given as ``locals()``, as an attribute."""
        for name, value in arguments.items():
            if name != "self":
                self.__dict__[name] = value

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.__sklearn_is_fitted__():
            self._set_index(self._index)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self._pairwise
        tags.input_tags.positive_only = tags.input_tags.pairwise
        tags.input_tags.allow_nan = metric_class(self.metric).allows_nan
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_index")

    @property
    def _pairwise(self) -> bool:
        """Whether ``X`` holds precomputed distances instead of features."""
        return metric_class(self.metric).is_precomputed

    @property
    def _scales_columns(self) -> bool:
        """Whether the metric gives each column a scale, so that columns may be dates."""
        return metric_class(self.metric).scales_columns

    @property
    def _has_signed_distances(self) -> bool:
        """Whether the metric can give negative distances."""
        return metric_class(self.metric).can_be_negative

    @property
    def _prefers_lsh(self) -> bool:
        """Whether the user has set a parameter that is meant for LSH."""
        return any(
            value != "auto" for value in (self.n_hashes, self.n_tables, self.strategy)
        )

    def _check_parameters(self) -> None:
        """Raise an error if a parameter that all neighbors estimators have is invalid.

        The metric, the backend and the strategy are checked when the index is built.
        """
        check_parameters(self)

    def _make_workers(self, metric: Metric) -> Workers:
        n_jobs = None if self.n_jobs is None else int(self.n_jobs)
        workers = Workers(n_jobs, self.verbose > 0)
        if metric.calls_python:
            # The user's function may not be safe to call from several threads.
            return workers.serial_by_default()
        return workers

    def _fills_short_balls(self) -> bool:
        """Return whether the user asked for the nearest rows to fill short results."""
        return False

    # Choosing the radius

    def _sizes(self) -> Sizes:
        """Return the rules for the current parameters, which may be set after ``fit``."""
        radius: Any = self.radius
        if is_number(radius):
            given_radius: float | None = float(radius)
        elif radius != "adaptive" and self.neighborhood_size == "auto":
            # The widths of a caliper already set the size of the ball.
            given_radius = metric_class(self.metric).default_radius
        else:
            given_radius = None
        allows_landmarks = radius is None and given_radius is None and not self._pairwise
        return Sizes(
            self.n_neighbors,
            self.neighborhood_size,
            given_radius,
            allows_landmarks,
            self._chosen_size,
        )

    def _read_radius(self, radius: Any, metric: Metric) -> Any:
        """Check the unit of the user's radius or radii, and return them."""
        if self._time_units and not metric.scales_columns:
            refuse_radius_in_fine_units(self._time_units)
        return metric.read_radius(radius, self.n_features_in_)

    def _encode_new_rows(
        self, X: Any, n_rows: int, reset: bool, **arguments: Any
    ) -> RowCodes:
        """Record the strata, labels or groups of new rows, and return their codes.

        ``X`` holds the rows as the user passed them. ``reset`` forgets earlier rows.
        """
        catalog = Catalog(n_rows) if reset else self._catalog
        self._catalog, codes = catalog.with_rows_added(X, n_rows, reset, arguments)
        return codes

    # Building and extending the index

    def _resolve_metric(self, X: Matrix, raw_X: Any) -> Metric:
        """Return the metric object, and set ``effective_metric_`` and its parameters."""
        name, params = effective_metric(self.metric, self.p, self.metric_params)
        algorithm = self.algorithm
        tree_metric = metric_of_tree(raw_X)
        if tree_metric is not None:
            # As in scikit-learn, the metric of a fitted tree overrules the parameters.
            name, params = unwrap_distance_metric(tree_metric)
            algorithm = "auto"
        self.effective_metric_ = name
        self.effective_metric_params_ = params

        # The parameters may refer to column names and dtypes, which validation drops.
        is_table = hasattr(raw_X, "shape") or isinstance(raw_X, list | tuple)
        table = raw_X if is_table else X
        params = metric_class(name).resolve_params(params, table)
        return make_metric(name, params, algorithm, self.leaf_size, X)

    def _index_settings(self, X: Matrix, raw_X: Any) -> IndexSettings:
        """Translate the parameters into the settings of an index over the rows ``X``."""
        sizes = self._sizes()
        metric = self._resolve_metric(X, raw_X)
        metric.check_rows(X)
        radius = sizes.given_radius
        if radius is not None:
            radius = float(self._read_radius(radius, metric))
        check_backend(self.backend)
        backend = self.backend if isinstance(self.backend, str) else clone(self.backend)
        n_hashes = None if self.n_hashes == "auto" else int(self.n_hashes)
        n_tables = None if self.n_tables == "auto" else int(self.n_tables)
        # A named strategy draws the voters, in place of the lowest priorities.
        strategy_is_named = self.strategy != "auto"
        return IndexSettings(
            metric=metric,
            backend=backend,
            strategy=make_strategy(self.strategy),
            recall=float(self.recall),
            n_draws=sizes.n_planned(),
            seed=self._seeds.index_seed,
            n_hashes=n_hashes,
            n_tables=n_tables,
            prefers_lsh=self._prefers_lsh,
            votes_by_priority=not strategy_is_named,
            radius=radius,
            neighborhood_size=sizes.ball_size(X.shape[0]),
            landmark_rate=sizes.landmark_rate(),
            landmark_seed=self._seeds.landmark_seed,
            workers=self._make_workers(metric),
        )

    def _create_index(self, batch: Batch, settings: IndexSettings) -> AnyIndex:
        """Return an index in this process. The Dask sampler overrides this."""
        return Index.build(batch, settings)

    def _rows_to_keep(self, X: Matrix) -> Matrix:
        """Return the validated rows of ``fit``, or a copy that the user cannot change."""
        require(
            isinstance(self.copy, bool | np.bool_), "copy", self.copy, "True or False"
        )
        values = X.data if sparse.issparse(X) else X
        return X.copy() if self.copy and not is_memmap(values) else X

    def _build_index(self, batch: Batch, raw_X: Any) -> None:
        """Build a new index of the validated rows, and set the fitted attributes."""
        self._check_parameters()
        self._seeds = Seeds.from_random_state(self.random_state)
        self.__dict__.pop("_index", None)
        self._chosen_size = None
        settings = self._index_settings(batch.X, raw_X)
        counts = RowCounts(batch.n_rows, batch.n_rows)
        self._rows_at_choice = counts if settings.radius is None else None
        self._set_index(self._create_index(batch, settings))
        self._print_plans()
        if self._fills_short_balls() and self.recall_ < min(settings.recall, _LOW_RECALL):
            warn(
                "The index finds a row at the radius with a probability of only "
                f"{self.recall_:.2g}. Queries with too few neighbors get the nearest "
                "rows instead, so most rows returned will not be a fair sample. Raise "
                "n_tables, lower n_hashes, or set one of them to 'auto'."
            )

    def _add_rows(self, batch: Batch, raw_X: Any) -> None:
        """Add a copy of the validated rows to the index, or build the first index."""
        if self._pairwise:
            raise ValueError("partial_fit cannot extend a precomputed matrix. Call fit.")
        batch = batch._replace(X=batch.X.copy())
        if self.__sklearn_is_fitted__():
            self._extend_index(batch)
            self._print_plans()
        else:
            self._build_index(batch, raw_X)

    def _extend_index(self, batch: Batch) -> None:
        """Replace the index by one that also holds these rows."""
        self._check_parameters()
        index = require_local(self._index, "partial_fit")
        index.metric.check_rows(batch.X)
        self._set_index(add_rows(index, batch, self._make_workers(index.metric)))
        # The ranks that earlier draws have swapped belong to the old index.
        self._seeds = self._seeds.without_swaps()
        self._choose_again_if_outdated()

    def _choose_again_if_outdated(self) -> None:
        """Choose an automatic neighborhood again once half of the rows have changed."""
        if self._rows_at_choice is None or self._sizes().given_radius is not None:
            return
        index = require_local(self._index, "An update")
        if index.n_active and self._rows_at_choice.are_outdated(index):
            self._set_index(self._choose_neighborhood(index))
            self._rows_at_choice = RowCounts(index.n_indices, index.n_active)
            self._seeds = self._seeds.without_swaps()

    def _choose_size(self, index: Index, workers: Workers) -> None:
        """Set the size that suits the rows. By default, a rule gives the size."""
        self._chosen_size = None

    def _choose_neighborhood(self, index: Index) -> Index:
        """Choose the radius, and the size if it is free. Return an index for them."""
        workers = self._make_workers(index.metric)
        self._choose_size(index, workers)
        sizes = self._sizes()
        settings = replace(
            index.settings,
            radius=Trials(index, workers).choose_radius(sizes.ball_size(index.n_active)),
            n_draws=max(index.settings.n_draws, sizes.n_planned()),
            landmark_rate=sizes.landmark_rate(),
            workers=workers,
        )
        return with_radius(index, settings)

    def _set_index(self, index: AnyIndex) -> None:
        """Store the index and the fitted attributes that describe it."""
        plans = index.plans()
        first_plan = plans[0]
        self._index = index
        self.n_samples_fit_ = index.n_indices
        self.radius_ = index.radius
        self.strategy_ = index.settings.strategy
        self.backend_ = first_plan.backend
        self.recall_ = min(plan.recall for plan in plans)
        self.n_hashes_ = first_plan.n_hashes
        self.n_tables_ = first_plan.n_tables

    def _print_plans(self) -> None:
        if self.verbose > 0:
            print(
                f"[{type(self).__name__}] radius {self.radius_:.6g}, "
                f"strategy {self.strategy_.name}"
            )
            print("\n".join(f"  {plan}" for plan in self._index.plans()))
