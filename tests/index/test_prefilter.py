"""LSH with the help of an exact backend, and every strategy's way out of a thin ball."""

import functools

import numpy as np
import pytest
from scipy import sparse, stats

from skfairnn import FairKNNRegressor, FairNeighborSampler, UnionSampler
from skfairnn._estimators.call import QueryCall
from skfairnn._index import building
from skfairnn.backends import LSHBackend
from skfairnn.backends._costs import UnitCosts
from skfairnn.backends._names import BACKENDS
from skfairnn.strategies import ApproxDegree
from skfairnn.strategies._base import BaseStrategy

from ..datasets import SURE, clustered, reachable
from ..fairness import (
    assert_fair,
    assert_independent,
    radius_holding,
    repeated,
    true_ball,
)

PREFILTERS = [
    ("tree", "euclidean"),
    ("brute", "hamming"),
    ("sieve", "manhattan"),
    ("codes", "cosine"),
    ("inverted", "jaccard"),
]
#: Probes that a slot is worth: the strategy stalls at once, on the way, or never.
EARLY, SOON, NEVER = 0.0, 0.05, 1e9


@functools.cache
def with_prefilter(prefilter, metric, ball_size, strategy="auto", **sizes):
    """A sampler on LSH beside the named exact backend, a query, and its true ball."""
    X, centers = clustered(metric, 6000, 40)
    radius = radius_holding(ball_size, centers[:1], X, metric)
    sampler = FairNeighborSampler(radius=radius, metric=metric, backend="lsh", n_jobs=2)
    sampler.set_params(strategy=strategy, if_short="pad", random_state=0)
    sampler.set_params(**(sizes or {"n_hashes": 1, "recall": SURE}))

    def plan(builder, *_):
        exact = builder.brute if prefilter == "brute" else BACKENDS[prefilter]()
        return exact, exact, {}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(building, "_choose_backends", plan)
        patch.setattr(building, "is_too_cheap_to_plan", lambda brute: False)
        sampler.fit(sparse.csr_array(X) if metric == "jaccard" else X)
    return sampler, centers[:1], true_ball(centers[:1], X, metric, radius)


def set_patience(monkeypatch, probes_per_slot):
    draw = BaseStrategy.__dict__["_draw_block"]
    draw = getattr(draw, "__wrapped__", draw)

    @functools.wraps(draw)
    def patiently(self, search, *rest):
        costs = np.full(len(search.sets.probes_per_slot), probes_per_slot)
        costs.setflags(write=False)
        sets = search.sets._replace(probes_per_slot=costs)
        return draw(self, search._replace(sets=sets), *rest)

    monkeypatch.setattr(BaseStrategy, "_draw_block", patiently)


def screen_for(sampler, queries):
    call = QueryCall(sampler, queries)
    routes = sampler._index.parts[0]._searches_by_backend(
        call.make_request(call.queries_with_radius()), 5
    )
    return next(routes)[2].sets.screen


@pytest.mark.parametrize(("prefilter", "metric"), PREFILTERS)
def test_a_prefilter_reaches_just_the_rows_that_share_a_bucket(
    prefilter, metric, monkeypatch
):
    sampler = with_prefilter(prefilter, metric, 500, n_hashes=6, n_tables=2)[0]
    monkeypatch.setattr(
        LSHBackend, "_unit_costs", lambda *_: UnitCosts(probe=25.0, scan=1e6)
    )
    X = sampler._index.rows()
    keys = sampler.backend_.hash(X).reshape(6000, 2, 6)
    balls = sampler.radius_neighbors(X[:200], return_distance=False)
    colliding = [
        ball[(keys[ball] == keys[i]).all(axis=2).any(axis=1)].tolist()
        for i, ball in enumerate(balls)
    ]
    assert sum(map(len, colliding)) < 0.99 * sum(map(len, balls))
    assert screen_for(sampler, X[:200]).lists_candidates.mean() > 0.5
    assert reachable(sampler, X[:200]) == colliding
    for drawn, own in zip(
        sampler.sample_neighbors(X[:200], 1)[1], colliding, strict=True
    ):
        assert drawn[0] in own


def assert_fair_by_groups(draws, ball, tolerance):
    """A large ball is judged in eight runs of rows."""
    assert np.isin(draws, ball).all()
    groups = np.arange(len(ball)) * min(len(ball), 8) // len(ball)
    drawn, sizes = groups[np.searchsorted(ball, draws)], np.bincount(groups)
    if len(ball) > 1:
        for column in drawn.T:
            assert_fair(column, np.arange(len(sizes)), weights=sizes, tolerance=tolerance)
        assert_independent(drawn[::2, 0], drawn[1::2, -1])


@pytest.mark.quick("exact_degree-tree-euclidean-(16-False|3-True)")
@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize(
    ("strategy", "prefilter", "metric", "ball_size"),
    [
        *(("exact_degree", *pair, 16) for pair in PREFILTERS),
        *(
            (strategy, "tree", "euclidean", size)
            for strategy in [
                *["exact_degree", "rank_segment", "rank_perturbation"],
                *["approx_degree", "estimated_degree"],
            ]
            for size in (1, 3, 2000)
        ),
        ("collect", "codes", "cosine", 32),
    ],
)
def test_every_way_out_is_fair(
    strategy, prefilter, metric, ball_size, replace, monkeypatch
):
    sampler, query, ball = with_prefilter(prefilter, metric, ball_size, strategy)
    if ball_size > 1000:  # few queries stall in so large a ball, so make them
        set_patience(monkeypatch, EARLY)
    size = 2 if replace else min(2, len(ball))
    n_queries = {1: 300, 3: 11_000}.get(ball_size, 44_000)
    if ball_size > 1000:  # each lists the ball, so take more draws from fewer
        size, n_queries = 40, 1100
    draws = sampler.sample_neighbors(
        repeated(query, n_queries), size, False, replace=replace, random_state=1
    )
    assert replace or (np.diff(np.sort(draws)) > 0).all()
    tolerance = {"approx_degree": 0.01, "estimated_degree": 0.04}.get(strategy, 0.0)
    assert_fair_by_groups(draws.reshape(-1, 1) if size > 2 else draws, ball, tolerance)


def test_the_check_rejects_a_baseline_on_the_same_way_out(monkeypatch):
    sampler, query, ball = with_prefilter(
        "tree", "euclidean", 12, "bucket_uniform", n_hashes=6
    )
    set_patience(monkeypatch, EARLY)
    draws = sampler.sample_neighbors(repeated(query, 66_000), 1, False)
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(draws, ball)


#: Elements from 10 on are outliers. Each set has its own mix.
SETS = [{0, 1, 10, 11}, {1, 2, *range(12, 40)}, {1, 3, 40}, set(range(41, 60)), {3}]


@pytest.mark.exhaustive
@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize(
    "strategy", ["bucket_uniform", "bucket_weighted", ApproxDegree(None)], ids=repr
)
@pytest.mark.parametrize("patience", [EARLY, SOON, 0.3])
def test_a_biased_strategy_keeps_its_law_wherever_it_stalls(
    strategy, replace, patience, monkeypatch
):
    """The sets are posting lists here, so that many queries can go in one call."""
    X = np.array([[row in own for own in SETS] for row in range(60)], float)
    X = np.column_stack([X, np.zeros(60)])
    sampler = FairNeighborSampler(2, radius=0.9, metric="jaccard", backend="inverted")
    sampler.set_params(strategy=strategy, random_state=0).fit(X)
    queries, counts = np.ones((60_000, 6)) - np.eye(6)[5], []
    for each in NEVER, patience:
        set_patience(monkeypatch, each)
        draws = sampler.sample_neighbors(
            queries, weights=np.arange(60) < 10, replace=replace
        )
        counts.append(np.bincount(draws[1] @ [1, 4], minlength=16))
    counts = np.array(counts)
    assert stats.chi2_contingency(counts[:, counts.any(axis=0)]).pvalue > 1e-4
    assert stats.chisquare(counts[1].reshape(4, 4).sum(axis=0)).pvalue < 1e-9


@pytest.mark.quick("pstable")
@pytest.mark.parametrize("backend", ["pstable", "sieve"])
@pytest.mark.parametrize("strategy", ["rank", "rank_perturbation"])
def test_a_walk_by_rank_ends_the_same_wherever_it_stalls(strategy, backend, monkeypatch):
    X = clustered("euclidean", 3000)[0]
    model = FairKNNRegressor(neighborhood_size=40, strategy=strategy, backend=backend)
    model.set_params(random_state=0).fit(X, np.arange(3000))
    answers = []
    for patience in NEVER, SOON, EARLY:
        set_patience(monkeypatch, patience)
        answers.append(model.predict(X[:300]))
    assert (answers[0] == answers[1]).all() and (answers[0] == answers[2]).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("patience", [EARLY, NEVER])
def test_segments_are_fair_before_and_after_the_scan(patience, monkeypatch):
    set_patience(monkeypatch, patience)
    sets = [range(j, 400, 3 + j) for j in range(8)]
    sampler = UnionSampler("rank_segment", random_state=0).fit(sets)
    draws = [sampler.sample(range(8), 30, outliers=range(8, 400)) for _ in range(1300)]
    assert_fair(draws, np.arange(8), replace=True)


@pytest.mark.quick("exact_degree")
@pytest.mark.parametrize("strategy", ["exact_degree", "approx_degree", "bucket_uniform"])
def test_no_prediction_depends_on_who_else_is_prefiltered(strategy):
    X = clustered("euclidean", 3000, 200)[0]
    queries = np.vstack([X[:60], 9 * X[:60]])  # the far ones have empty buckets
    model = FairKNNRegressor(
        5, radius="auto", strategy=strategy, n_hashes=6, random_state=0
    )
    model.fit(X, np.arange(3000))
    assert 0.2 < np.mean(screen_for(model, queries).prefilter_queries >= 0) < 0.8
    singly = [model.predict(query[None])[0] for query in queries]
    assert (model.predict(queries) == singly).all()


@pytest.mark.quick("lsh")
@pytest.mark.parametrize("backend", ["lsh", "rotated", "filter"])
def test_a_named_backend_gets_the_exact_one_of_the_default(backend):
    X = np.random.default_rng(0).normal(size=(6000, 300))
    default, named = (
        FairNeighborSampler(metric="cosine", radius=0.8, backend=each, random_state=0)
        .fit(X)
        ._index.parts[0]
        for each in ("auto", backend)
    )
    assert named.exact_backend.name == default.exact_backend.name == "codes"
