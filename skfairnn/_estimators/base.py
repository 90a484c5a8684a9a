"""Fitting an index and drawing from it: what all the neighbor estimators do."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._compiled.announcing import announcing
from .._index.planner import Blueprint
from .._index.protocol import AnyIndex
from .._index.queries import Queries
from .._index.request import Request
from .._index.seeds import Seeds
from .._metrics.base import Metric
from .._metrics.names import as_metric, effective_metric, kind_of, plain_metric
from .._search.draws import Draws
from .._utils.checks import check_count, is_number
from .._utils.limits import check_memory
from .._utils.records import changed
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix, RandomState
from .fitted import metric_of
from .inputs import check_radii, check_weights, validate_rows
from .parameters import check_parameters, recipe_for
from .short import fill_with_nearest, report_short
from .state import Estimator

#: An index, a distance and a time, and a copy of each while blocks are joined.
_BYTES_PER_DRAW = 48


class SamplingEstimator(Estimator):
    """The audit builds requests as the query methods do, and may call the same steps.

    They are `_queries`, `_around`, `_size`, `_request`, `_afresh` and `_draw`.
    """

    _index: AnyIndex
    n_neighbors: int
    radius: float | str
    neighborhood_size: int | str
    metric: Any
    p: float
    metric_params: dict[str, Any] | None
    approx_factor: float
    if_short: str
    strategy: Any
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
        tags.input_tags.allow_nan = kind_of(self.metric).allows_nan
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_index")

    @property
    def _pairwise(self) -> bool:
        return kind_of(self.metric).pairwise

    @property
    def _signed(self) -> bool:
        """Whether distances can be negative."""
        return kind_of(self.metric).signed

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

    def _resolve_metric(self, X: Matrix, given: Any) -> Metric:
        name, params = effective_metric(self.metric, self.p, self.metric_params)
        algorithm = self.algorithm
        if (theirs := metric_of(given)) is not None:
            (name, params), algorithm = plain_metric(theirs), "auto"
        self.effective_metric_, self.effective_metric_params_ = name, params
        return as_metric(name, params, algorithm, self.leaf_size, X)

    def _build(self, X: Matrix, given: Any = None) -> None:
        """Index checked rows. ``given`` is what the user passed for them."""
        self._check_parameters()
        self._seeds = Seeds.of(self.random_state)
        radius = float(self.radius) if is_number(self.radius) else None
        size, metric = self._neighborhood_size(X.shape[0]), self._resolve_metric(X, given)
        recipe, seed, workers = recipe_for(self), self._seeds.index, self._workers(metric)
        least = self._least_neighbors() if self.radius != "adaptive" else 0
        blueprint = Blueprint(metric, recipe, radius, size, seed, workers, least)
        with announcing(workers.verbose):
            self._adopt(self._new_index(X, blueprint))

    def _new_index(self, X: Matrix, blueprint: Blueprint) -> AnyIndex:
        raise NotImplementedError

    def _adopt(self, index: AnyIndex) -> None:
        self._index, self.n_samples_fit_, self.radius_ = index, index.n_rows, index.radius
        plans, self.strategy_ = index.plans(), index.recipe.strategy
        self.backend_, self.recall_ = plans[0].backend, min(plan.recall for plan in plans)
        self.n_hashes_, self.n_tables_ = plans[0].n_hashes, plans[0].n_tables
        if self.verbose > 0:
            print(
                f"[{type(self).__name__}] radius {self.radius_:.6g}, "
                f"strategy {self.strategy_.name}"
            )
            print("\n".join(f"  {plan}" for plan in plans))

    def _queries(
        self, X: ArrayLike | None, fresh: bool = False, random_state: RandomState = None
    ) -> Queries:
        """Checked queries, with ``fresh`` random streams or else with none yet."""
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        self._check_parameters()
        rows = self._index.rows() if X is None else validate_rows(self, X, reset=False)
        n = rows.shape[0]
        keys = self._seeds.fresh(n, random_state) if fresh else np.zeros(n, np.uint64)
        return Queries.of(rows, np.inf, keys, np.arange(n) if X is None else -1)

    def _around(self, queries: Queries, radius: ArrayLike | None = None) -> Queries:
        """Give the queries a call's radius, or else the estimator's."""
        if radius is not None:
            radii = check_radii(radius, len(queries), self._signed)
        elif self.radius == "adaptive":
            size = self._neighborhood_size(self.n_samples_fit_)
            radii = self._index.radius_through(self._request(queries, size))
        else:
            radii = np.array(
                self.radius if is_number(self.radius) else self.radius_, float
            )
        return queries.within(radii)

    def _size(self, n_neighbors: int | None, queries: Queries, exactly: bool) -> int:
        """How many neighbors to return; ``exactly`` if the rows must be full."""
        size = self.n_neighbors if n_neighbors is None else n_neighbors
        check_count("n_neighbors", size)
        check_memory(
            float(_BYTES_PER_DRAW) * len(queries) * size,
            f"{size:,} neighbors for each of {len(queries):,} queries",
            "Lower n_neighbors, or pass fewer queries at a time.",
        )
        is_training = queries.skip[0] >= 0
        if exactly and size > self.n_samples_fit_ - is_training:
            raise ValueError(
                f"Expected n_neighbors {'<' if is_training else '<='} n_samples_fit, but "
                f"n_neighbors = {size}, n_samples_fit = {self.n_samples_fit_}, "
                f"n_samples = {len(queries)}."
            )
        return int(size)

    def _request(self, queries: Queries, size: int = 1, **options: Any) -> Request:
        return Request(queries, self._workers(self._index.metric), size, **options)

    def _afresh(self, request: Request, random_state: RandomState) -> Request:
        """Let a request go on from the draws before it, if the strategy has a memory."""
        if not self.strategy_._swaps:
            return request
        return changed(request, swaps=self._seeds.swaps(random_state))

    def _draw(self, request: Request, fill: bool) -> Draws:
        factor = float(self.approx_factor)
        request = request.about(changed(request.queries, approx_factor=factor))
        draws = self._index.draw(request)
        if fill:
            fill_with_nearest(self._index, request, draws)
        return draws

    def sample_neighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        *,
        radius: ArrayLike | None = None,
        replace: bool = False,
        weights: Any = None,
        random_state: RandomState = None,
    ) -> Array | tuple[Array, Array]:
        """Draw random neighbors, afresh on every call and for every row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, none of which gets itself.
        n_neighbors : int, default=None
            How many to draw for each query, if not the estimator's number.
        return_distance : bool, default=True
            Whether to return the distances too.
        radius : float or array-like of shape (n_queries,), default=None
            The radius, if not the estimator's. Where the index cannot keep its recall at
            that radius, an exact search answers.
        replace : bool, default=False
            False gives a uniformly random subset of the neighbors, in the order drawn.
            True gives independent draws.
        weights : array-like of shape (n_samples_fit,) or callable, default=None
            Makes a neighbor's chance proportional to its weight: a non-negative number
            for each training row, a boolean mask of the rows allowed, or a non-increasing
            function that maps an array of distances to weights. A row of weight 0 is
            never returned. Other than a mask, weights overrule ``strategy``: they are
            always drawn by exact degrees.
        random_state : int, Generator or RandomState, default=None
            Makes this call repeatable.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            Only if ``return_distance`` is true.
        indices : ndarray of shape (n_queries, n_neighbors)
            Numbers of training rows. See ``if_short`` for queries that have too few.
        """
        queries, fill = self._queries(X, True, random_state), self.if_short == "nearest"
        size = self._size(n_neighbors, queries, exactly=fill and not replace)
        excluded, rates = check_weights(weights, self.n_samples_fit_, self._signed)
        queries = changed(self._around(queries, radius), excluded=excluded)
        request = self._request(
            queries, size, replace=bool(replace), weights=rates, timed=False
        )
        if callable(weights):
            request = changed(request, workers=request.workers.serial_by_default())
        draws = self._draw(self._afresh(request, random_state), fill)
        report_short(self, request, draws)
        return (draws.distances, draws.rows) if return_distance else draws.rows
