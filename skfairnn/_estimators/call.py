"""Turn the arguments of a query method into requests to the index, and run them.

A draw uses fresh keys, so every call gives new neighbors. A vote derives each key from
the query itself, so equal queries get equal voters. Predictions and graphs use votes.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._index.index import require_local
from .._index.merging import append_draws, isin_by_query
from .._index.protocol import AnyIndex
from .._requests.queries import Queries
from .._requests.request import Request
from .._requests.seeds import Seeds
from .._search.draws import Draws
from .._tasks.max_uses import draw_with_max_uses
from .._tasks.radii import radii_of_nearest
from .._tasks.weighting import draw_weighted
from .._utils.arrays import fast_full
from .._utils.checks import InvalidArgumentError, check_positive_int
from .._utils.limits import BYTES_PER_NEIGHBOR, check_memory, fits_in_memory
from .._utils.records import fast_replace
from .._utils.typing import Array, RandomState
from .._validation.alignment import check_aligned, check_training_order
from .._validation.arguments import check_radii
from .._validation.catalog import Catalog
from .._validation.fitted_inputs import training_rows
from .._validation.rows import validate_rows
from ..strategies._swaps import Swaps
from .base import NeighborsBase
from .sizes import Sizes
from .typing import MatrixLike


class QueryCall:
    """One call of a query method on a fitted estimator, with its validated arguments.

    The estimators and the audit send all their requests to the index through this class.
    The arguments are those of ``sample_neighbors``.
    """

    estimator: NeighborsBase
    index: AnyIndex
    catalog: Catalog
    seeds: Seeds
    sizes: Sizes
    #: Whether the queries are the training rows, none of which may get itself.
    queries_are_training_rows: bool
    #: The validated queries. Their radius is still infinite, and their keys are zero.
    queries: Queries

    def __init__(
        self,
        estimator: Any,
        X: MatrixLike | None,
        strata: Any = None,
        min_radius: ArrayLike | None = None,
        exclude: Any = None,
        exclude_labels: Any = None,
    ) -> None:
        """Validate the estimator, the queries and their constraints."""
        # check_is_fitted is slow, so it is called only to raise its error.
        if not estimator.__sklearn_is_fitted__():
            check_is_fitted(estimator)
        estimator._check_parameters()
        self.estimator = estimator
        self.index = estimator._index
        self.catalog = estimator._catalog
        self.seeds = estimator._seeds
        self.sizes = estimator._sizes()
        self.queries_are_training_rows = X is None
        self._X = X

        if X is None:
            query_rows = training_rows(self.index)
        else:
            query_rows = validate_rows(estimator, X, reset=False)
            metric = self.index.metric
            metric.check_rows(query_rows)
            if metric.is_precomputed:
                query_rows = self.index.select_stored(query_rows)
        n_queries = query_rows.shape[0]

        # A training row skips itself. The index -1 skips no row.
        skipped_rows = np.arange(n_queries) if X is None else -1
        keys = np.zeros(n_queries, np.uint64)
        self.queries = Queries.create(query_rows, np.inf, keys, skipped_rows)

        arguments = (strata, min_radius, exclude, exclude_labels)
        has_arguments = any(argument is not None for argument in arguments)
        if has_arguments or self.catalog.codebooks:
            constraints = self._check_constraints(n_queries, *arguments)
            self.queries = self.queries.with_constraints(**constraints)

    def _check_constraints(
        self,
        n_queries: int,
        strata: Any,
        min_radius: ArrayLike | None,
        exclude: Any,
        exclude_labels: Any,
    ) -> dict[str, Array]:
        """Validate the user's constraints, and return them as fields of `Constraints`."""
        self._check_aligned(
            strata=strata,
            min_radius=min_radius,
            exclude=exclude,
            exclude_labels=exclude_labels,
        )
        if self.queries_are_training_rows and strata is None:
            # Each training row is a query in the stratum that it was fitted with.
            constraints = {"strata": self.index.codes().strata}
        else:
            constraints = self.catalog.encode_strata(strata, n_queries)
        if min_radius is not None:
            radii = self._read_radii(min_radius, "min_radius")
            constraints["min_radius"] = fast_full(n_queries, radii, np.float64)
        return constraints | self.catalog.encode_exclusions(
            exclude, exclude_labels, n_queries, self.index
        )

    def _read_radii(self, radii: ArrayLike, argument: str) -> Array | float:
        """Validate one radius, or one for each query."""
        metric = self.index.metric
        checked = check_radii(radii, len(self.queries), metric.can_be_negative, argument)
        return self.estimator._read_radius(checked, metric)

    def _check_aligned(self, **arguments: Any) -> None:
        """Raise an error if an argument has the queries' index in another order."""
        if self._X is not None:
            check_aligned(self._X, **arguments)
            return
        for argument, values in arguments.items():
            check_training_order(values, self.catalog.pandas_index, argument)

    @property
    def is_constrained(self) -> bool:
        """Whether constraints or removals keep some rows from the queries."""
        return self.queries.constraints is not None or self.index.has_removed_rows

    def leaving_out(self, rows: Array, codes: Array) -> "QueryCall":
        """Return a call for the training rows at these positions, as in leave-one-out."""
        index = require_local(self.index, "Leave-one-out")
        queries = index.left_out_queries(rows, np.zeros(len(rows), np.uint64), codes)
        return fast_replace(self, queries=queries, queries_are_training_rows=False)

    def check_n_neighbors(
        self, n_neighbors: int | None = None, *, must_be_full: bool = False
    ) -> int:
        """Validate and return the number of neighbors. None means the estimator's.

        The result for all queries must fit in memory. ``must_be_full`` says that results
        cannot be padded, so the number must not exceed that of the available rows.
        """
        if n_neighbors is None:
            n_neighbors = self.sizes.default_n_neighbors()
        check_positive_int("n_neighbors", n_neighbors)
        check_result_fits(len(self.queries), n_neighbors)
        if must_be_full:
            self.check_enough_rows(n_neighbors)
        return int(n_neighbors)

    def check_enough_rows(self, n_neighbors: int) -> None:
        """Raise an error if there are too few training rows to give a query this many."""
        n_rows = self.estimator.n_samples_fit_
        n_available = n_rows - 1 if self.queries_are_training_rows else n_rows
        if n_neighbors > n_available:
            comparison = "<" if self.queries_are_training_rows else "<="
            raise ValueError(
                f"Expected n_neighbors {comparison} n_samples_fit, but "
                f"n_neighbors = {n_neighbors}, n_samples_fit = {n_rows}, "
                f"n_samples = {len(self.queries)}."
            )

    def if_short(self, radius: ArrayLike | None = None) -> str:
        """Return the estimator's ``if_short``, with "auto" resolved for this radius."""
        if self.estimator.if_short != "auto":
            return self.estimator.if_short
        is_given = radius is not None or self.sizes.given_radius is not None
        return "raise" if is_given else "nearest"

    def queries_with_radius(
        self, radius: ArrayLike | None = None, n_distinct: int = 0
    ) -> Queries:
        """Return the queries with this radius, or with the estimator's if it is None.

        ``n_distinct`` is the number of distinct rows that each query must get, if any.
        """
        estimator = self.estimator
        radii: Array | float | None = self.sizes.given_radius
        if radius is not None:
            self._check_aligned(radius=radius)
            radii = self._read_radii(radius, "radius")
        elif radii not in (None, self.index.radius):  # It was set after `fit`.
            radii = estimator._read_radius(radii, self.index.metric)
        if radii is None and estimator.radius != "auto":
            return self._queries_with_adaptive_radii(n_distinct)
        queries = self.queries.with_radius(estimator.radius_ if radii is None else radii)
        _check_min_radius(queries)
        return queries

    def _queries_with_adaptive_radii(self, n_distinct: int) -> Queries:
        """Return the queries, each with a radius that holds its neighborhood."""
        index = self.index
        size = self.sizes.ball_size(index.n_active, n_distinct)
        n_landmarks = self.sizes.n_landmarks_in_ball(index, size, n_distinct)
        request = self.make_request(self.queries, n_landmarks or size)
        radii = radii_of_nearest(index, request, among_landmarks=n_landmarks > 0)
        queries = self.queries.with_radius(radii)
        if index.settings.n_hashes and index.settings.n_tables:
            # The user has fixed the tables, so they serve the larger radii too.
            return fast_replace(queries, max_promised_radius=index.radius)
        return queries

    def make_request(
        self, queries: Queries, n_neighbors: int = 1, **options: Any
    ) -> Request:
        """Return a request on the estimator's threads, with ``options`` as fields."""
        workers = self.estimator._make_workers(self.index.metric)
        return Request(queries, workers, n_neighbors, **options)

    def with_fresh_keys(self, queries: Queries, random_state: RandomState) -> Queries:
        """Return the queries with new keys.

        If ``random_state`` is None, this advances the estimator's random state. Validate
        all arguments first, so that a call that fails does not advance it.
        """
        keys = self.seeds.fresh_keys(len(queries), random_state)
        return fast_replace(queries, keys=keys)

    def rank_swaps(self, random_state: RandomState) -> Swaps | None:
        """Return the ranks that earlier draws have swapped, if the strategy swaps any.

        A call with a ``random_state`` gets an empty record, so it does not depend on
        other calls.
        """
        if not self.estimator.strategy_._swaps_ranks:
            return None
        return self.seeds.swaps_for_call(random_state)

    def make_vote_request(
        self, queries: Queries, n_neighbors: int, nearest: bool = False
    ) -> Request:
        """Return a request whose answers depend only on each query's row and radius.

        Training rows get their keys from their indices, and other queries from their
        values. A request for the ``nearest`` rows has no radius.
        """
        index = require_local(self.index, "A vote")
        if self.queries_are_training_rows:
            keys = self.seeds.keys_from_row_numbers(len(queries))
        else:
            keys = self.seeds.keys_from_values(queries, index, nearest)
        return self.make_request(fast_replace(queries, keys=keys), n_neighbors)

    def with_approx_factor(self, request: Request) -> Request:
        """Return the request with the estimator's ``approx_factor`` on its queries."""
        approx_factor = float(self.estimator.approx_factor)
        if approx_factor == request.queries.approx_factor:
            return request
        queries = fast_replace(request.queries, approx_factor=approx_factor)
        return request.with_queries(queries)

    def vote(self, request: Request, fill: bool) -> Draws:
        """Return the voters of each query. ``fill`` gives short ones the nearest rows."""
        request = self.with_approx_factor(request)
        voters = require_local(self.index, "A vote").vote(request)
        if fill:
            fill_with_nearest(self.index, request, voters)
        return voters

    def draw(
        self,
        request: Request,
        fill: bool,
        swaps: Swaps | None,
        max_uses: int | None = None,
    ) -> Draws:
        """Draw neighbors for each query. ``fill`` gives short ones the nearest rows."""
        request = self.with_approx_factor(request)
        if max_uses is not None:
            index = require_local(self.index, "max_uses")
            return draw_with_max_uses(index, request, int(max_uses), fill)
        if request.weights is None:
            draws = self.index.draw(request, timed=False, swaps=swaps)
        else:
            draws = self.index.draw_from_parts(request, draw_weighted)
        if fill:
            fill_with_nearest(self.index, request, draws)
        return draws


def check_result_fits(n_queries: int, n_neighbors: int) -> None:
    """Raise an error if so many neighbors for each query would not fit in memory."""
    n_bytes = float(BYTES_PER_NEIGHBOR) * n_queries * n_neighbors
    if not fits_in_memory(n_bytes):  # Testing first saves formatting the message.
        check_memory(
            n_bytes,
            f"{n_neighbors:,} neighbors for each of {n_queries:,} queries",
            "Lower n_neighbors, or pass fewer queries at a time.",
        )


def _check_min_radius(queries: Queries) -> None:
    """Raise an error if the ``min_radius`` of any query is above its radius."""
    if queries.constraints is None:
        return
    min_radii = queries.constraints.min_radius
    if not len(min_radii):  # An empty array means that none was given.
        return
    invalid_queries = np.flatnonzero(min_radii > queries.radius)
    if len(invalid_queries):
        i = invalid_queries[0]
        raise InvalidArgumentError(
            f"min_radius must not be above radius, but for query {i} they are "
            f"{min_radii[i]:g} and {queries.radius[i]:g}."
        )


def fill_with_nearest(index: AnyIndex, request: Request, draws: Draws) -> None:
    """Replace the padding in ``draws``, in place, by the nearest rows not yet drawn.

    Rows of weight 0 are not used. Padding stays where no other row is allowed.
    """
    short_queries = draws.short_queries()
    if not len(short_queries):
        return
    drawn = Draws(*(array[short_queries] for array in draws))
    short_request = request[short_queries].quiet()
    nearest = index.nearest(short_request)
    has_weight = request.has_positive_weight(nearest)
    is_usable = has_weight & ~isin_by_query(nearest.rows, drawn.rows)
    filled = append_draws(drawn, nearest, is_usable, request.n_neighbors)
    draws.put(short_queries, filled)
