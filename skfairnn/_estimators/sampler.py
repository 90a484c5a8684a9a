"""The `FairNeighborSampler` estimator."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._index.batch import Batch
from .._index.index import require_local
from .._index.merging import append_draws, listings_to_csr
from .._requests.request import Request
from .._requests.weights import clip_negative_rounding
from .._search.draws import Draws
from .._search.listing import Listing
from .._utils.arrays import offsets_from_sizes
from .._utils.checks import check_choice
from .._utils.typing import Array, Matrix, RandomState
from .._validation.fitted_inputs import unwrap_rows
from .._validation.rows import validate_rows
from .call import QueryCall
from .counts import CountingMixin
from .docstrings import COPY_DOC, fill_docstring
from .graphs import (
    check_graph_mode,
    make_graph,
    sort_draws_by_distance,
    sort_listing_by_distance,
    split_by_query,
)
from .kneighbors import KNeighborsMixin
from .removal import RemovalMixin
from .sampling import SamplingMixin
from .score import sampler_score
from .short import check_no_short_queries
from .typing import MatrixLike
from .updates import reads_state, updates_state

#: With no radius given anywhere, a listing uses this one, as in scikit-learn.
_DEFAULT_LISTING_RADIUS = 1.0
#: A metric that is not compiled may round the distance between equal rows to slightly
#: above 0. Rows up to this distance then count as identical.
_MAX_IDENTICAL_DISTANCE = 1e-12
#: This label makes the search for identical rows independent of the other draws.
_IDENTICAL_ROWS_STREAM = 1


def _list_balls(
    call: QueryCall, radius: ArrayLike | None, sort_results: bool
) -> list[Listing]:
    """Return all rows within the radius of each query, in chunks of consecutive queries.

    The rows of a query are ordered by distance if ``sort_results``, and else by index.
    """
    index = require_local(call.index, "Listing")
    if radius is None and call.estimator.radius is None:
        radius = _DEFAULT_LISTING_RADIUS
    request = call.make_request(call.queries_with_radius(radius), exact=True)
    listings = [
        listing._replace(rows=index.indices_of(listing.rows))
        for listing in index.list_balls(request)
    ]
    if sort_results:
        return [sort_listing_by_distance(listing) for listing in listings]
    return listings


def _find_identical_rows(call: QueryCall, request: Request) -> Draws:
    """Return a random one of the training rows that are identical to each query, or -1.

    The arrays have the shape (n_queries, 1). ``request`` is that of `transform`.
    """
    index = require_local(call.index, "transform")
    if call.index.metric.can_be_negative:
        # If distances can be negative, 0 does not mean identical. So match no row.
        radius = -np.inf
    elif index.metric.formula is None:  # The metric is not compiled.
        radius = _MAX_IDENTICAL_DISTANCE
    else:
        radius = 0.0
    queries = request.queries.with_new_streams(_IDENTICAL_ROWS_STREAM).with_radius(radius)

    # An exact search is needed only if some backend can miss an identical row.
    finds_equal_rows = all(plan.backend._finds_equal_rows for plan in index.plans())
    request = replace(request, queries=queries, n_neighbors=1, exact=not finds_equal_rows)
    if index.settings.votes_by_priority:  # This is so for strategy="auto".
        return index.vote(request)
    # The user named a strategy, which may be biased. Draw uniformly without it.
    return index.draw_arrivals(request)


@fill_docstring(
    if_short="auto",
    extra_parameters="""
    selection : {"nearest", "fair"}, default="nearest"
        What `kneighbors` and `kneighbors_graph` return. "nearest" gives the nearest rows.
        "fair" gives a fair sample, sorted by distance and filled with the nearest rows if
        the query has too few neighbors."""
    + COPY_DOC,
)
class FairNeighborSampler(
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    SamplingMixin,
    KNeighborsMixin,
    CountingMixin,
    RemovalMixin,
):
    """Draw neighbors so that every row within the radius has the same chance.

    It also has all the query methods of `~sklearn.neighbors.NearestNeighbors`, and their
    results are exact.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> from skfairnn import FairNeighborSampler
    >>> sampler = FairNeighborSampler(n_neighbors=2, radius=1.5, random_state=0)
    >>> sampler.fit([[0], [1], [2], [3], [9]])
    FairNeighborSampler(n_neighbors=2, radius=1.5, random_state=0)
    >>> distances, indices = sampler.sample_neighbors([[1]])
    >>> set(indices[0].tolist()) < {0, 1, 2}
    True
    >>> sampler.count_neighbors([[1]])
    array([3.])
    """

    selection: str

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        radius: float | str | None = None,
        neighborhood_size: int | str = "auto",
        metric: Any = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        backend: Any = "auto",
        strategy: Any = "auto",
        n_hashes: int | str = "auto",
        n_tables: int | str = "auto",
        recall: float = 0.999,
        approx_factor: float = 1.0,
        if_short: str = "auto",
        selection: str = "nearest",
        algorithm: str = "auto",
        leaf_size: int = 30,
        copy: bool = True,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self._store_parameters(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("selection", self.selection, ["nearest", "fair"])

    def _fills_short_balls(self) -> bool:
        return self.if_short == "nearest" or self.selection == "fair"

    @property
    def _n_features_out(self) -> int:
        """The width of `transform`, for scikit-learn's ``get_feature_names_out``."""
        return self.n_samples_fit_

    @updates_state
    def fit(
        self, X: MatrixLike, y: Any = None, *, strata: Any = None, labels: Any = None
    ) -> Self:
        """Build the index over the training rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to draw from. If a fitted tree or neighbors estimator is passed, its
            rows are used.
        y : None
            Ignored.
        strata : array-like of shape (n_samples,) or (n_samples, n_labels), default=None
            A label for each row, or a table of labels. A query then gets only rows that
            agree with it in every label.
        labels : array-like of shape (n_samples,), default=None
            A label for each row, such as its class. A query can then leave out the rows
            of one label, with ``exclude_labels``.

        Returns
        -------
        self : FairNeighborSampler
            The fitted sampler.
        """
        rows = validate_rows(self, unwrap_rows(X), reset=True)
        codes = self._encode_new_rows(
            X, rows.shape[0], reset=True, strata=strata, labels=labels
        )
        self._build_index(Batch(self._rows_to_keep(rows), codes), raw_X=X)
        return self

    @updates_state
    def partial_fit(
        self, X: MatrixLike, y: Any = None, *, strata: Any = None, labels: Any = None
    ) -> Self:
        """Add rows, which are immediately as likely to be drawn as the earlier rows.

        Their indices follow those of the earlier rows. An automatic radius is chosen
        again once half of the rows have changed.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to add. They are copied.
        y : None
            Ignored.
        strata : array-like of shape (n_samples,) or (n_samples, n_labels), default=None
            A label for each row, or a table of labels. A query then gets only rows that
            agree with it in every label.
        labels : array-like of shape (n_samples,), default=None
            A label for each row, such as its class. A query can then leave out the rows
            of one label, with ``exclude_labels``.

        Returns
        -------
        self : FairNeighborSampler
            The fitted sampler.
        """
        reset = not self.__sklearn_is_fitted__()
        rows = validate_rows(self, X, reset)
        codes = self._encode_new_rows(
            X, rows.shape[0], reset, strata=strata, labels=labels
        )
        self._add_rows(Batch(rows, codes), raw_X=X)
        return self

    def _select_kneighbors(self, call: QueryCall, n_neighbors: int) -> Draws:
        """Return a fair sample in place of the nearest rows, if ``selection="fair"``."""
        if self.selection == "nearest":
            return super()._select_kneighbors(call, n_neighbors)
        queries = call.queries_with_radius(n_distinct=n_neighbors)
        request = call.make_vote_request(queries, n_neighbors)
        return sort_draws_by_distance(call.vote(request, fill=True))

    @overload
    def radius_neighbors(
        self,
        X: MatrixLike | None = ...,
        radius: ArrayLike | None = ...,
        return_distance: Literal[True] = ...,
        sort_results: bool = ...,
        *,
        min_radius: ArrayLike | None = ...,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
    ) -> tuple[Array, Array]: ...

    @overload
    def radius_neighbors(
        self,
        X: MatrixLike | None = ...,
        radius: ArrayLike | None = ...,
        return_distance: Literal[False] = ...,
        sort_results: bool = ...,
        *,
        min_radius: ArrayLike | None = ...,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
    ) -> Array: ...

    @overload
    def radius_neighbors(
        self,
        X: MatrixLike | None = ...,
        radius: ArrayLike | None = ...,
        return_distance: bool = ...,
        sort_results: bool = ...,
        *,
        min_radius: ArrayLike | None = ...,
        strata: Any = ...,
        exclude: Any = ...,
        exclude_labels: Any = ...,
    ) -> Array | tuple[Array, Array]: ...

    @reads_state
    def radius_neighbors(
        self,
        X: MatrixLike | None = None,
        radius: ArrayLike | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
        *,
        min_radius: ArrayLike | None = None,
        strata: Any = None,
        exclude: Any = None,
        exclude_labels: Any = None,
    ) -> Array | tuple[Array, Array]:
        """List every row within the radius of each query, exactly.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. If None, each training row is a query and does not get itself.
        radius : float or array-like of shape (n_queries,), default=None
            The radius. None uses the estimator's, or 1.0 if that is None too.
        return_distance : bool, default=True
            Whether to return the distances too.
        sort_results : bool, default=False
            Whether to order the neighbors of each query by distance instead of by index.
        min_radius, strata, exclude, exclude_labels : default=None
            Constraints on the rows, as in `sample_neighbors`.

        Returns
        -------
        distances : ndarray of shape (n_queries,) of arrays
            The distances to the neighbors. Only returned if ``return_distance`` is true.
        indices : ndarray of shape (n_queries,) of arrays
            The indices of the neighbors among the training rows.
        """
        call = QueryCall(self, X, strata, min_radius, exclude, exclude_labels)
        listings = _list_balls(call, radius, sort_results)
        indices = split_by_query(listings, "rows")
        if return_distance:
            return split_by_query(listings, "distances"), indices
        return indices

    @reads_state
    def radius_neighbors_graph(
        self,
        X: MatrixLike | None = None,
        radius: ArrayLike | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
        *,
        min_radius: ArrayLike | None = None,
        strata: Any = None,
        exclude: Any = None,
        exclude_labels: Any = None,
    ) -> Matrix:
        """Return the result of `radius_neighbors` as a sparse graph.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. If None, each training row is a query and does not get itself.
        radius : float or array-like of shape (n_queries,), default=None
            The radius. None uses the estimator's, or 1.0 if that is None too.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether the value of an edge is 1 or its distance.
        sort_results : bool, default=False
            Whether to order the edges of each query by distance.
        min_radius, strata, exclude, exclude_labels : default=None
            Constraints on the rows, as in `sample_neighbors`.

        Returns
        -------
        graph : CSR matrix of shape (n_queries, n_samples_fit)
            Row ``i`` has an entry for each neighbor of query ``i``.
        """
        check_graph_mode(mode)
        call = QueryCall(self, X, strata, min_radius, exclude, exclude_labels)
        listings = _list_balls(call, radius, sort_results)
        indptr, row_indices, distances = listings_to_csr(listings)
        return make_graph(indptr, row_indices, distances, self.n_samples_fit_, mode)

    @reads_state
    def score(self, X: MatrixLike | None, y: Any = None, *, strata: Any = None) -> float:
        """Measure how evenly the draws cover the true neighbors of the queries.

        The score is the effective fraction of a query's neighbors that draws come from,
        between 0 and 1. A perfect sampler scores about 1, however many neighbors there
        are. A sampler that reaches only half of the neighbors scores 0.5.

        At most 32 evenly spaced queries are used, and the sampling error of the score is
        about 0.01. The score is reproducible, and does not advance the random state.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. None means the training rows.
        y : None
            Ignored.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            The stratum of each query, if the rows were fitted with strata.

        Returns
        -------
        score : float
            The mean over the queries that have neighbors, or NaN if no query has any.
        """
        return sampler_score(self, X, strata)

    def fit_transform(
        self, X: MatrixLike, y: Any = None, *, strata: Any = None, labels: Any = None
    ) -> Matrix:
        """Call `fit` and then `transform`, with the same rows and strata."""
        return self.fit(X, strata=strata, labels=labels).transform(X, strata=strata)

    @reads_state
    def transform(self, X: MatrixLike, *, strata: Any = None) -> Matrix:
        """Return a graph of fairly drawn neighbors, for use as a precomputed input.

        The layout is that of `~sklearn.neighbors.KNeighborsTransformer`. Each row of the
        graph has ``n_neighbors + 1`` entries in order of distance. A training row that is
        identical to the query comes first, if there is one. A query with too few
        neighbors also gets the nearest other rows, as far as its stratum has any. Equal
        queries get equal answers.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The queries.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            The stratum of each query, if the rows were fitted with strata.

        Returns
        -------
        graph : CSR matrix of shape (n_queries, n_samples_fit)
            The distances to the neighbors. Distances of 0 are stored explicitly.
        """
        call = QueryCall(self, X, strata)
        n_neighbors = call.check_n_neighbors()
        n_entries = call.check_n_neighbors(n_neighbors + 1, must_be_full=True)
        request = call.make_vote_request(call.queries_with_radius(), n_entries)

        # Take one identical row, and draw the remaining entries among all other rows. A
        # query that has an identical row does not use its last draw.
        identical = _find_identical_rows(call, request)
        queries = replace(request.queries, skipped_row=identical.rows[:, 0])
        drawn = call.vote(request.with_queries(queries), fill=True)
        neighbors = append_draws(identical, drawn, drawn.rows >= 0, n_entries)
        # Without constraints, only NaN distances can have made a query short.
        if self.if_short == "raise" or not call.is_constrained:
            check_no_short_queries(neighbors, call)

        rows, distances, _ = sort_draws_by_distance(neighbors)
        if not self._has_signed_distances:
            # scikit-learn refuses a precomputed graph that has negative distances.
            distances = clip_negative_rounding(distances)
        is_found = rows >= 0
        indptr = offsets_from_sizes(is_found.sum(axis=1))
        indices = call.index.indices_of(rows[is_found])
        n_columns = self.n_samples_fit_
        return make_graph(indptr, indices, distances[is_found], n_columns, "distance")
