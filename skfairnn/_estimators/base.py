"""From an estimator's parameters and rows to its index."""

from typing import Any

from sklearn.base import clone

from .._compiled.announcing import announce_compiling
from .._index.index import Index
from .._index.protocol import AnyIndex
from .._metrics.base import NO_STRATA, Metric
from .._metrics.names import (
    effective_metric,
    make_metric,
    metric_class,
    unwrap_distance_metric,
)
from .._planning.settings import IndexSettings
from .._requests.seeds import Seeds
from .._requests.strata import Strata
from .._utils.checks import InvalidArgumentError, is_number
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix, RandomState
from .._utils.warning import warn
from .._validation.fitted_inputs import metric_of_tree
from .._validation.parameters import check_parameters
from ..backends._names import check_backend
from ..strategies._names import make_strategy
from .state import Estimator

#: Below this recall, filling does more of the work than drawing.
_LOW_RECALL = 0.5


class NeighborsBase(Estimator):
    """It fits. The query methods come from mixins, each of which makes a `Call`."""

    _index: AnyIndex
    _strata: Strata | None = None
    n_neighbors: int
    radius: float | str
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
    n_jobs: int | None
    random_state: RandomState
    verbose: int

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep the arguments of ``__init__``, untouched, under their own names."""
        self.__dict__.update(
            (name, value) for name, value in arguments.items() if name != "self"
        )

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
        return metric_class(self.metric).pairwise

    @property
    def _scales_columns(self) -> bool:
        return metric_class(self.metric).scales_columns

    @property
    def _signed(self) -> bool:
        """Whether distances can be negative."""
        return metric_class(self.metric).signed

    def _workers(self, metric: Metric) -> Workers:
        workers = Workers(self.n_jobs and int(self.n_jobs), self.verbose > 0)
        return workers.serial_by_default() if metric.calls_python else workers

    def _check_parameters(self) -> None:
        check_parameters(self)

    def _automatic_size(self, n_neighbors: int, n_rows: int) -> int:
        return min(10 * n_neighbors, max(n_neighbors, n_rows // 50))

    def _least_neighbors(self) -> int:
        """How many neighbors an automatic radius must give nine rows in ten; or 0."""
        return int(self.n_neighbors or 5) if self.neighborhood_size == "auto" else 0

    def _neighborhood_size(self, n_rows: int) -> int:
        if self.neighborhood_size == "auto":
            return min(self._automatic_size(int(self.n_neighbors or 5), n_rows), n_rows)
        return min(int(self.neighborhood_size), n_rows)

    def _given_radius(self) -> float | None:
        """None if the rows are to choose one."""
        if is_number(self.radius):
            return float(self.radius)
        is_left_to_us = self.radius != "adaptive" and self.neighborhood_size == "auto"
        return metric_class(self.metric).default_radius if is_left_to_us else None

    def _resolve_metric(self, X: Matrix, given: Any) -> Metric:
        name, params = effective_metric(self.metric, self.p, self.metric_params)
        algorithm = self.algorithm
        if (theirs := metric_of_tree(given)) is not None:
            (name, params), algorithm = unwrap_distance_metric(theirs), "auto"
        self.effective_metric_, self.effective_metric_params_ = name, params
        is_table = hasattr(given, "shape") or isinstance(given, list | tuple)
        params = metric_class(name).resolve_params(params, given if is_table else X)
        return make_metric(name, params, algorithm, self.leaf_size, X)

    def _expect_strata(self, given: bool) -> None:
        if given and self._strata is None:
            raise InvalidArgumentError(
                "strata were given, but the rows were fitted without. Pass them to fit."
            )
        if not given and self._strata is not None:
            raise InvalidArgumentError(
                "The rows were fitted with strata, so X needs them too. Pass strata."
            )

    def _learn_strata(self, strata: Any, n_rows: int, reset: bool) -> Array:
        """The codes of the strata of new training rows."""
        if reset:
            self._strata = None if strata is None else Strata()
        self._expect_strata(strata is not None)
        if self._strata is None:
            return NO_STRATA
        self._strata, codes = self._strata.with_rows_added(strata, n_rows)
        return codes

    def _index_settings(self, X: Matrix, given: Any) -> IndexSettings:
        """Translate the parameters into the settings of an index over the rows ``X``."""
        radius = self._given_radius()
        neighborhood_size = self._neighborhood_size(X.shape[0])
        metric = self._resolve_metric(X, given)
        metric.warn_if_suspicious(X, radius)
        check_backend(self.backend)
        n_hashes = None if self.n_hashes == "auto" else int(self.n_hashes)
        n_tables = None if self.n_tables == "auto" else int(self.n_tables)
        strategy_is_named = self.strategy != "auto"
        return IndexSettings(
            metric=metric,
            backend=self.backend
            if isinstance(self.backend, str)
            else clone(self.backend),
            strategy=make_strategy(self.strategy),
            recall=float(self.recall),
            n_draws=int(self.n_neighbors or 5),
            seed=self._seeds.index_seed,
            n_hashes=n_hashes,
            n_tables=n_tables,
            prefers_lsh=bool(n_hashes or n_tables or strategy_is_named),
            votes_by_priority=not strategy_is_named,
            radius=radius,
            neighborhood_size=neighborhood_size,
            min_neighbors=0 if self.radius == "adaptive" else self._least_neighbors(),
            workers=self._workers(metric),
        )

    def _build(self, X: Matrix, given: Any = None, strata: Array = NO_STRATA) -> None:
        """Index checked rows. ``given`` is what the user passed for them."""
        self._check_parameters()
        self._seeds = Seeds.from_random_state(self.random_state)
        settings = self._index_settings(X, given)
        with announce_compiling(settings.workers.verbose):
            self._adopt(self._new_index(X, settings, strata))
        if self._fills() and self.recall_ < min(settings.recall, _LOW_RECALL):
            warn(
                f"The index reaches a row at the radius with chance {self.recall_:.2g}. "
                "Short balls are filled, so most rows returned will be the nearest ones, "
                "not a fair draw. Raise n_tables, lower n_hashes, or leave one 'auto'."
            )

    def _fills(self) -> bool:
        """Whether its answers are topped up with the nearest rows."""
        return self.if_short == "nearest"

    def _new_index(self, X: Matrix, settings: IndexSettings, strata: Array) -> AnyIndex:
        return Index.build(X, settings, strata)

    def _local_index(self, feature: str) -> Index:
        if not isinstance(self._index, Index):
            raise ValueError(
                f"{feature} needs all the rows in one process. Use FairNeighborSampler."
            )
        return self._index

    def _add(self, X: Matrix, given: Any, strata: Array = NO_STRATA) -> None:
        """Add a copy of checked rows to the index, or start one."""
        if self._pairwise:
            raise ValueError("partial_fit cannot extend a precomputed matrix. Call fit.")
        if self.__sklearn_is_fitted__():
            self._check_parameters()
            index = self._local_index("partial_fit")
            index.metric.warn_if_suspicious(X, None)
            with announce_compiling(self.verbose > 0):
                self._adopt(index.with_rows_added(X, strata, self._workers(index.metric)))
            self._seeds = self._seeds.without_swaps()
            return
        self._build(X.copy(), given, strata)
        is_chosen = self.radius == "auto" and self._given_radius() is None
        if is_chosen and self._neighborhood_size(X.shape[0]) == X.shape[0]:
            warn(
                f"radius='auto' was fixed at {self.radius_:g} from a first batch of only "
                f"{X.shape[0]} rows. Give a number, or start with a larger batch."
            )

    def _adopt(self, index: AnyIndex) -> None:
        self._index, self.n_samples_fit_, self.radius_ = index, index.n_rows, index.radius
        plans, self.strategy_ = index.plans(), index.settings.strategy
        self.backend_, self.recall_ = plans[0].backend, min(plan.recall for plan in plans)
        self.n_hashes_, self.n_tables_ = plans[0].n_hashes, plans[0].n_tables
        if self.verbose > 0:
            print(
                f"[{type(self).__name__}] radius {self.radius_:.6g}, "
                f"strategy {self.strategy_.name}"
            )
            print("\n".join(f"  {plan}" for plan in plans))
