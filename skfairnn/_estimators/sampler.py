from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._index.merging import append_draws, listings_to_csr
from .._requests.weights import clip_negative_rounding
from .._search.draws import Draws
from .._search.listing import Listing
from .._utils.checks import check_choice
from .._utils.typing import Array, Matrix, RandomState
from .._validation.fitted_inputs import unwrap_rows
from .._validation.rows import validate_rows
from .base import NeighborsBase
from .call import Call
from .counts import CountingMixin
from .docstrings import fill_docstring
from .graphs import by_distance, check_mode, even_graph, graph, nearest_first, ragged
from .kneighbors import KNeighborsMixin, require_full
from .removal import RemovalMixin
from .sampling import SamplingMixin
from .score import sampler_score

#: How near a row must be to count as identical, under a metric that rounds.
_ROUNDING = 1e-12


def _listing(call: Call, radius: ArrayLike | None, sort: bool) -> list[Listing]:
    index = call.local_index("Listing")
    chunks = index.list_balls(
        call.make_request(call.queries_with_radius(radius), exact=True)
    )
    return [nearest_first(chunk) for chunk in chunks] if sort else chunks


@fill_docstring(
    if_short="warn",
    own="""
    selection : {"nearest", "fair"}, default="nearest"
        What `kneighbors` and `kneighbors_graph` return: the nearest rows, or a fair
        sample sorted by distance and filled with the nearest rows if the ball is short.
    """,
)
class FairNeighborSampler(
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    SamplingMixin,
    KNeighborsMixin,
    CountingMixin,
    RemovalMixin,
    NeighborsBase,
):
    """Draw neighbors so that every row within the radius has the same chance.

    It also answers every query of `~sklearn.neighbors.NearestNeighbors`, exactly.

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
        radius: float | str = "auto",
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
        if_short: str = "warn",
        selection: str = "nearest",
        algorithm: str = "auto",
        leaf_size: int = 30,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self._store(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("selection", self.selection, ["nearest", "fair"])

    def _fills(self) -> bool:
        return super()._fills() or self.selection == "fair"

    @property
    def _n_features_out(self) -> int:
        return self.n_samples_fit_

    def fit(self, X: ArrayLike, y: None = None, *, strata: Any = None) -> Self:
        """Build the index.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to draw from. Float arrays are not copied, so do not change them.
            A fitted tree or neighbors estimator stands for its rows.
        y : None
            Ignored.
        strata : array-like of shape (n_samples,) or (n_samples, n_labels), default=None
            A label for each row, or a table of labels. A query then gets only rows that
            agree with it in every label.

        Returns
        -------
        self : FairNeighborSampler
        """
        with self._all_or_nothing():
            rows = validate_rows(self, unwrap_rows(X), reset=True)
            self._build(rows, X, self._learn_strata(strata, rows.shape[0], reset=True))
        return self

    def partial_fit(self, X: ArrayLike, y: None = None, *, strata: Any = None) -> Self:
        """Add rows, which are at once as likely as the old ones.

        They are numbered on from the last. The radius stays as the first call set it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to add. They are copied.
        y : None
            Ignored.
        strata : array-like of shape (n_samples,) or (n_samples, n_labels), default=None
            A label for each row, or a table of labels. A query then gets only rows that
            agree with it in every label.

        Returns
        -------
        self : FairNeighborSampler
        """
        with self._all_or_nothing():
            reset = not self.__sklearn_is_fitted__()
            rows = validate_rows(self, X, reset)
            self._add(rows, X, self._learn_strata(strata, rows.shape[0], reset))
        return self

    def _select(self, call: Call, size: int) -> Draws:
        if self.selection == "nearest":
            return super()._select(call, size)
        return by_distance(
            call.vote(call.make_vote_request(call.queries_with_radius(), size), fill=True)
        )

    def radius_neighbors(
        self,
        X: ArrayLike | None = None,
        radius: ArrayLike | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
        *,
        min_radius: ArrayLike | None = None,
        strata: Any = None,
        exclude: Any = None,
    ) -> Array | tuple[Array, Array]:
        """List every row within the radius, exactly.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, none of which gets itself.
        radius : float or array-like of shape (n_queries,), default=None
            The radius, if not the estimator's.
        return_distance : bool, default=True
            Whether to return the distances too.
        sort_results : bool, default=False
            Whether to order each ball by distance, and not by row number.
        min_radius, strata, exclude : default=None
            Constraints on the rows, as in `sample_neighbors`.

        Returns
        -------
        distances : ndarray of shape (n_queries,) of arrays
            Only if ``return_distance`` is true.
        indices : ndarray of shape (n_queries,) of arrays
            Numbers of training rows.
        """
        call = Call(self, X, strata, min_radius, exclude)
        chunks = _listing(call, radius, sort_results)
        indices = ragged(chunks, "rows")
        return (ragged(chunks, "distances"), indices) if return_distance else indices

    def radius_neighbors_graph(
        self,
        X: ArrayLike | None = None,
        radius: ArrayLike | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
        *,
        min_radius: ArrayLike | None = None,
        strata: Any = None,
        exclude: Any = None,
    ) -> Matrix:
        """The result of `radius_neighbors` as a graph.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, none of which gets itself.
        radius : float or array-like of shape (n_queries,), default=None
            The radius, if not the estimator's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether an edge holds 1 or its distance.
        sort_results : bool, default=False
            Whether to order each row's edges by distance.
        min_radius, strata, exclude : default=None
            Constraints on the rows, as in `sample_neighbors`.

        Returns
        -------
        graph : CSR matrix of shape (n_queries, n_samples_fit)
        """
        check_mode(mode)
        call = Call(self, X, strata, min_radius, exclude)
        chunks = _listing(call, radius, sort_results)
        return graph(*listings_to_csr(chunks), self.n_samples_fit_, mode)

    def score(self, X: ArrayLike | None, y: None = None, *, strata: Any = None) -> float:
        """How evenly the draws cover the true balls of these queries, from 0 to 1.

        It is the share of a ball that is in effect drawn from. A perfect sampler scores
        about 1, whatever the sizes of its balls, and one that reaches only half of each
        scores 0.5. At most 32 queries are used, evenly spaced, and chance moves the score
        by about 0.01. It is repeatable, and is no call in the sequence of fresh draws.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. None means the training rows.
        y : None
            Ignored.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            Each query's stratum, if the rows were fitted with strata.

        Returns
        -------
        score : float
            The mean over the queries that have neighbors; NaN if none has.
        """
        return sampler_score(self, X, strata)

    def fit_transform(
        self, X: ArrayLike, y: None = None, *, strata: Any = None
    ) -> Matrix:
        """`fit`, then `transform`, with the same rows and strata."""
        return self.fit(X, strata=strata).transform(X, strata=strata)

    def transform(self, X: ArrayLike, *, strata: Any = None) -> Matrix:
        """A graph of fairly drawn neighbors, for estimators that take a precomputed one.

        It is laid out as by `~sklearn.neighbors.KNeighborsTransformer`: each row has
        ``n_neighbors + 1`` entries in order of distance, an identical training row first
        if there is one. Short balls are filled with the nearest rows, and equal queries
        get equal answers.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The queries.
        strata : array-like of shape (n_queries,) or (n_queries, n_labels), default=None
            Each query's stratum, if the rows were fitted with strata.

        Returns
        -------
        graph : CSR matrix of shape (n_queries, n_samples_fit)
            Distances, with explicit zeros.
        """
        call = Call(self, X, strata)
        size = call.check_n_neighbors(call.check_n_neighbors() + 1, full=True)
        request = call.make_vote_request(call.queries_with_radius(), size)
        zero = _ROUNDING if self._index.metric.formula is None else 0.0
        same = request.queries.with_new_streams(1).with_radius(
            -np.inf if self._signed else zero
        )
        sure = all(plan.backend._finds_equal_rows for plan in self._index.plans())
        index = call.local_index("transform")
        # A named strategy may be biased, so it does not choose among the identical rows.
        choose = index.vote if index.settings.votes_by_priority else index.draw_arrivals
        twins = choose(replace(request, queries=same, n_neighbors=1, exact=not sure))
        others = replace(request.queries, skip=twins.rows[:, 0])
        drawn = call.vote(request.with_queries(others), fill=True)
        both = append_draws(twins, drawn, drawn.rows >= 0, size)
        rows, distances, _ = by_distance(require_full(both, call))
        distances = distances if self._signed else clip_negative_rounding(distances)
        return even_graph(rows, distances, self.n_samples_fit_, "distance")
