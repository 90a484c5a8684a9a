"""From the arguments of a query method to requests, and to their draws."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._index.index import Index
from .._index.max_uses import draw_with_max_uses
from .._index.merging import append_draws, isin_by_query
from .._index.protocol import AnyIndex
from .._requests.queries import Queries
from .._requests.request import Request
from .._search.draws import Draws
from .._search.priorities import HASHED, bits_to_permute
from .._utils.arrays import fast_full
from .._utils.checks import InvalidArgumentError, check_positive_int, is_number
from .._utils.limits import BYTES_PER_NEIGHBOR, check_memory, fits_in_memory
from .._utils.records import fast_replace
from .._utils.typing import Array, RandomState
from .._validation.arguments import check_radii
from .._validation.exclusions import check_exclude
from .._validation.rows import validate_rows
from ..strategies._swaps import Swaps
from .base import NeighborsBase


class Call:
    """One call on a fitted estimator. The estimators and the audit all ask through it."""

    estimator: NeighborsBase
    #: Checked and under their constraints, but with no radius or random keys yet.
    queries: Queries

    def __init__(
        self,
        estimator: Any,
        X: ArrayLike | None,
        strata: Any = None,
        min_radius: ArrayLike | None = None,
        exclude: Any = None,
    ) -> None:
        if not estimator.__sklearn_is_fitted__():
            check_is_fitted(estimator)
        estimator._check_parameters()
        self.estimator, self.index = estimator, estimator._index
        #: Whether the queries are the training rows, none of which may get itself.
        self.is_training = X is None
        if X is None:
            rows = self.index.rows()
        else:
            rows = validate_rows(estimator, X, reset=False)
            self.index.metric.warn_if_suspicious(rows, None)
        n, constraints = rows.shape[0], {}
        if X is None and strata is None:
            constraints["strata"] = self.index.strata()
        else:
            estimator._expect_strata(strata is not None)
            if estimator._strata is not None:
                constraints["strata"] = estimator._strata.encode(strata, n)
        if min_radius is not None:
            floors = check_radii(min_radius, n, estimator._signed, "min_radius")
            constraints["min_radius"] = fast_full(n, floors, np.float64)
        if exclude is not None:
            constraints |= check_exclude(exclude, n, estimator.n_samples_fit_)
        skip = np.arange(n) if X is None else -1
        queries = Queries.create(rows, np.inf, np.zeros(n, np.uint64), skip)
        self.queries = queries.with_constraints(**constraints)

    def local_index(self, feature: str) -> Index:
        return self.estimator._local_index(feature)

    def check_n_neighbors(
        self, n_neighbors: int | None = None, *, full: bool = False
    ) -> int:
        """How many neighbors to return; ``full`` if no query may have fewer."""
        size = self.estimator.n_neighbors if n_neighbors is None else n_neighbors
        n_queries, n_rows = len(self.queries), self.estimator.n_samples_fit_
        check_positive_int("n_neighbors", size)
        if not fits_in_memory(n_bytes := float(BYTES_PER_NEIGHBOR) * n_queries * size):
            what = f"{size:,} neighbors for each of {n_queries:,} queries"
            check_memory(
                n_bytes, what, "Lower n_neighbors, or pass fewer queries at a time."
            )
        if full and size > n_rows - self.is_training:
            sign = "<" if self.is_training else "<="
            raise ValueError(
                f"Expected n_neighbors {sign} n_samples_fit, but n_neighbors = {size}, "
                f"n_samples_fit = {n_rows}, n_samples = {n_queries}."
            )
        return int(size)

    def queries_with_radius(self, radius: ArrayLike | None = None) -> Queries:
        """The queries with the call's radius, or else the estimator's."""
        estimator, queries = self.estimator, self.queries
        radii: Array | float
        if radius is not None:
            radii = check_radii(radius, len(queries), estimator._signed)
            self.index.metric.warn_if_suspicious(None, radii)
        elif estimator.radius == "adaptive":
            size = estimator._neighborhood_size(estimator.n_samples_fit_)
            radii = self.index.kth_distances(self.make_request(queries, size))
        elif is_number(estimator.radius):
            radii = float(estimator.radius)
        else:
            radii = estimator.radius_
        queries = queries.with_radius(radii)
        _refuse_empty_rings(queries)
        return queries

    def make_request(self, queries: Queries, size: int = 1, **options: Any) -> Request:
        workers = self.estimator._workers(self.index.metric)
        return Request(queries, workers, size, **options)

    def with_fresh_keys(self, queries: Queries, random_state: RandomState) -> Queries:
        """Give them fresh random streams. This counts as a call, so check first."""
        keys = self.estimator._seeds.fresh_keys(len(queries), random_state)
        return fast_replace(queries, keys=keys)

    def swaps(self, random_state: RandomState) -> Swaps | None:
        """What the draws before have left, if the strategy has a memory."""
        if not self.estimator.strategy_._swaps_ranks:
            return None
        return self.estimator._seeds.swaps(random_state)

    def make_vote_request(
        self, queries: Queries, size: int, nearest: bool = False
    ) -> Request:
        """A request whose answers are a function of each query's row and radius."""
        seeds, index = self.estimator._seeds, self.local_index("A vote")
        if self.is_training:
            keys = seeds.keys_from_row_numbers(len(queries))
        else:
            keys = seeds.keys_from_values(queries, index, nearest)
        return self.make_request(
            fast_replace(queries, keys=keys),
            size,
            priority_bits=HASHED
            if seeds.rules.hashed_priorities
            else bits_to_permute(index.n_rows),
            rules=seeds.rules,
        )

    def with_approx_factor(self, request: Request) -> Request:
        """Under the estimator's ``approx_factor``."""
        factor = float(self.estimator.approx_factor)
        if factor == request.queries.approx_factor:
            return request
        return request.with_queries(fast_replace(request.queries, approx_factor=factor))

    def vote(self, request: Request, fill: bool) -> Draws:
        """Find the voters for a request from `by_row`, and ``fill`` the short balls."""
        request = self.with_approx_factor(request)
        voters = self.local_index("A vote").vote(request)
        if fill:
            fill_with_nearest(self.index, request, voters)
        return voters

    def draw(self, request: Request, fill: bool, max_uses: int | None = None) -> Draws:
        request = self.with_approx_factor(request)
        if max_uses is not None:
            index = self.local_index("max_uses")
            return draw_with_max_uses(index, request, int(max_uses), fill)
        draws = self.index.draw(request)
        if fill:
            fill_with_nearest(self.index, request, draws)
        return draws


def _refuse_empty_rings(queries: Queries) -> None:
    if queries.constraints is None or not len(floors := queries.constraints.min_radius):
        return
    if len(wrong := np.flatnonzero(floors > queries.radius)):
        raise InvalidArgumentError(
            f"min_radius must not be above radius, but for query {wrong[0]} they are "
            f"{floors[wrong[0]]:g} and {queries.radius[wrong[0]]:g}."
        )


def fill_with_nearest(index: AnyIndex, request: Request, draws: Draws) -> None:
    if len(short := draws.short_queries()):
        drawn = Draws(*(array[short] for array in draws))
        nearest = index.nearest(request[short])
        wanted = request.has_positive_weight(nearest) & ~isin_by_query(
            nearest.rows, drawn.rows
        )
        draws.put(short, append_draws(drawn, nearest, wanted, request.n_neighbors))
