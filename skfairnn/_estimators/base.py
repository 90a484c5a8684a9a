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
from .._index.strata import Strata
from .._metrics.base import NO_STRATA, Metric
from .._metrics.names import as_metric, effective_metric, kind_of, plain_metric
from .._search.draws import Draws
from .._utils.arrays import filled
from .._utils.checks import InvalidArgumentError, check_count, is_number
from .._utils.limits import check_memory
from .._utils.records import changed
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix, RandomState
from .exclusions import check_exclude
from .fitted import metric_of
from .inputs import check_radii, check_weights, validate_rows
from .parameters import check_parameters, recipe_for
from .short import fill_with_nearest, report_short
from .state import Estimator

#: An index, a distance and a time, and a copy of each while blocks are joined.
_BYTES_PER_DRAW = 48


class SamplingEstimator(Estimator):
    """The audit builds requests as the query methods do, and may call the same steps.

    They are `_queries`, `_around`, `_keyed`, `_size`, `_request`, `_afresh` and `_draw`.
    """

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
        params = kind_of(name).by_position(
            params, getattr(self, "feature_names_in_", None)
        )
        return as_metric(name, params, algorithm, self.leaf_size, X)

    def _expect_strata(self, given: bool) -> None:
        if given != (self._strata is not None):
            raise InvalidArgumentError(
                "strata were given, but the rows were fitted without. Pass strata to fit "
                "too."
                if given
                else "The rows were fitted with strata, so X needs them too. Pass strata."
            )

    def _learn_strata(self, strata: Any, n_rows: int, reset: bool) -> Array:
        """The codes of the strata of new training rows."""
        if reset:
            self._strata = None if strata is None else Strata()
        self._expect_strata(strata is not None)
        if self._strata is None:
            return NO_STRATA
        self._strata, codes = self._strata.extended(strata, n_rows)
        return codes

    def _build(self, X: Matrix, given: Any = None, strata: Array = NO_STRATA) -> None:
        """Index checked rows. ``given`` is what the user passed for them."""
        self._check_parameters()
        self._seeds = Seeds.of(self.random_state)
        radius = float(self.radius) if is_number(self.radius) else None
        size, metric = self._neighborhood_size(X.shape[0]), self._resolve_metric(X, given)
        recipe, seed, workers = recipe_for(self), self._seeds.index, self._workers(metric)
        least = self._least_neighbors() if self.radius != "adaptive" else 0
        blueprint = Blueprint(metric, recipe, radius, size, seed, workers, least, strata)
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
        self,
        X: ArrayLike | None,
        strata: Any = None,
        min_radius: ArrayLike | None = None,
        exclude: Any = None,
    ) -> Queries:
        """Checked queries under their constraints, with no radius or random keys yet."""
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        self._check_parameters()
        rows = self._index.rows() if X is None else validate_rows(self, X, reset=False)
        n, constraints = rows.shape[0], {}
        if X is None and strata is None:
            constraints["strata"] = self._index.strata()
        else:
            self._expect_strata(strata is not None)
            if self._strata is not None:
                constraints["strata"] = self._strata.encode(strata, n)
        if min_radius is not None:
            floors = check_radii(min_radius, n, self._signed, "min_radius")
            constraints["min_radius"] = filled(n, floors, np.float64)
        if exclude is not None:
            constraints |= check_exclude(exclude, n, self.n_samples_fit_)
        skip = np.arange(n) if X is None else -1
        return Queries.of(rows, np.inf, np.zeros(n, np.uint64), skip).constrained(
            **constraints
        )

    def _keyed(self, queries: Queries, random_state: RandomState) -> Queries:
        """Give them fresh random streams. This counts as a call, so check first."""
        return changed(queries, keys=self._seeds.fresh(len(queries), random_state))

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
        floors = queries.constraints.min_radius if queries.constraints else np.empty(0)
        if len(floors) and len(wrong := np.flatnonzero(floors > radii)):
            raise InvalidArgumentError(
                f"min_radius must not be above radius, but for query {wrong[0]} they are "
                f"{floors[wrong[0]]:g} and "
                f"{np.broadcast_to(radii, len(floors))[wrong[0]]:g}."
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

    def _widened(self, request: Request) -> Request:
        factor = float(self.approx_factor)
        return request.about(changed(request.queries, approx_factor=factor))

    def _check_max_uses(self, max_uses: Any) -> None:
        check_count("max_uses", max_uses, None)

    def _draw_limited(self, request: Request, fill: bool, max_uses: int) -> Draws:
        raise NotImplementedError

    def _draw(self, request: Request, fill: bool) -> Draws:
        request = self._widened(request)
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
        min_radius: ArrayLike | None = None,
        strata: Any = None,
        exclude: Any = None,
        max_uses: int | None = None,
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
            never returned. Other than a mask, weights overrule ``strategy``. A pandas
            Series is read by position.
        min_radius : float or array-like of shape (n_queries,), default=None
            Only rows at this distance or farther are neighbors.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            A query gets only rows of its own stratum, and none if that was not seen in
            ``fit``. Required if the rows were fitted with strata, unless ``X`` is None.
        exclude : sequence of index arrays, or sparse matrix, default=None
            For each query, training rows that it must not get, by position. In a matrix
            of shape (n_queries, n_samples_fit), they are the stored entries.
        max_uses : int, default=None
            No row is returned more often than this in one call, so the queries depend on
            each other. Each is offered a first neighbor, in random order, before any gets
            a second, and ends short only if all its other neighbors are used up. It
            overrules ``strategy``, as weights do.
        random_state : int, Generator or RandomState, default=None
            Makes this call repeatable.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            Only if ``return_distance`` is true.
        indices : ndarray of shape (n_queries, n_neighbors)
            Numbers of training rows. See ``if_short`` for queries that have too few.
        """
        queries, fill = (
            self._queries(X, strata, min_radius, exclude),
            self.if_short == "nearest",
        )
        size = self._size(n_neighbors, queries, exactly=fill and not replace)
        barred, rates = check_weights(weights, self.n_samples_fit_, self._signed)
        self._check_max_uses(max_uses)
        queries = self._keyed(self._around(queries, radius), random_state)
        options = {"replace": bool(replace), "weights": rates, "timed": False}
        request = self._request(queries.constrained(barred=barred), size, **options)
        if callable(weights):
            request = changed(request, workers=request.workers.serial_by_default())
        if max_uses is None:
            draws = self._draw(self._afresh(request, random_state), fill)
        else:
            draws = self._draw_limited(request, fill, int(max_uses))
        report_short(self, request, draws, limited=max_uses is not None)
        return (draws.distances, draws.rows) if return_distance else draws.rows
