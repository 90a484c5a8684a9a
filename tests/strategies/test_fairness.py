from functools import partial

import numpy as np
import pytest
from scipy import stats

from skfairnn import UnionSampler
from skfairnn._estimators.call import QueryCall
from skfairnn.strategies import ApproxDegree, EstimatedDegree, _rank_segment
from skfairnn.strategies._task import new_task

from ..datasets import EACH_BACKEND, reachable, scene
from ..fairness import assert_fair, assert_independent, repeated

INDEPENDENT = [
    "exact_degree",
    "collect",
    "rank_segment",
    "approx_degree",
    "estimated_degree",
]
FAIR = [*INDEPENDENT, "rank", "rank_perturbation"]
ALL = [*FAIR, "bucket_uniform", "bucket_weighted"]
#: Well inside the bounds that the default epsilons promise.
TOLERANCE = {"approx_degree": 0.01, "estimated_degree": 0.04}


def draws_over_rankings(sampler, query, size, count):
    """As if refitted ``count`` times, keeping the backend but not the ranks."""
    part = sampler._index.parts[0]
    call = QueryCall(sampler, query)
    request = call.make_request(call.with_fresh_keys(call.queries_with_radius(), None))
    [(_, backend, search)] = part._searches_by_backend(request, size)
    states = (part.strategy._build_state(backend._family, seed) for seed in range(count))
    keys = sampler._seeds.fresh_keys(count, None)[:, None]
    draws = zip(keys, states, strict=True)
    return [
        part.strategy._draw_block(search, new_task(key, size, False), state).rows[0]
        for key, state in draws
    ]


@pytest.mark.quick("-pstable-")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
@pytest.mark.parametrize("strategy", FAIR)
def test_every_fair_strategy_on_every_backend(strategy, backend, metric):
    sampler, query, ball = scene(backend, metric, 8, strategy=strategy, recall=0.9999)
    n, tolerance = len(ball), TOLERANCE.get(strategy, 0.0)
    if strategy not in INDEPENDENT:
        assert_fair(draws_over_rankings(sampler, query, (n + 1) // 2, 5000), ball)
    if strategy != "rank":
        draws = sampler.sample_neighbors(repeated(query, 5000 * n), 2, False)
        assert_fair(draws[:, 0], ball, tolerance=tolerance)
        assert_fair(draws, ball, tolerance=tolerance)
        assert_independent(draws[0::2, 1], draws[1::2, 0])
        [draws] = sampler.sample_neighbors(query, 5000 * n, False, replace=True)
        assert_fair(draws, ball, tolerance=tolerance)
        assert_independent(draws[0::2], draws[1::2])


@pytest.mark.quick("^exact_degree|-pstable-")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
@pytest.mark.parametrize("strategy", ALL)
def test_short_and_empty_balls_end(strategy, backend, metric):
    sampler, query, ball = scene(backend, metric, strategy=strategy)
    assert reachable(sampler, query) == [ball.tolist()]
    nobody, one = np.zeros(300, bool), np.arange(300) == ball[-1]
    assert (
        sampler.sample_neighbors(query, 3, False, weights=nobody, replace=True) == -1
    ).all()
    assert (
        sampler.sample_neighbors(query, 3, False, weights=one, replace=True) == ball[-1]
    ).all()


@pytest.mark.parametrize(("backend", "metric"), [*EACH_BACKEND[:2], ("sketch", "cosine")])
def test_crowded_balls_are_drawn_fairly_by_rejection_alone(backend, metric):
    sampler, query, ball = scene(backend, metric, 1500, n_rows=6000)
    draws = sampler.sample_neighbors(repeated(query, 150_000), 1, False)
    groups = np.searchsorted(ball, draws) * 30 // len(ball)
    assert np.isin(draws, ball).all()
    assert_fair(groups, np.arange(30))


@pytest.mark.quick("sieve-euclidean-(exact_degree-False|collect-True|rank_segment-False)")
@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("strategy", ["exact_degree", "collect", "rank_segment"])
@pytest.mark.parametrize(
    ("backend", "metric"), [("sieve", "euclidean"), ("minhash", "jaccard")]
)
def test_neighbors_arrive_at_rate_one(backend, metric, strategy, replace):
    sampler, query, ball = scene(backend, metric, strategy=strategy)
    call = QueryCall(sampler, repeated(query, 10_000))
    request = call.make_request(
        call.with_fresh_keys(call.queries_with_radius(), None), 6, replace=replace
    )
    times = call.index.draw(request).times
    waiting = len(ball) - (0 if replace else np.arange(6))
    for gaps in (np.diff(times, prepend=0) * waiting).T:
        assert stats.kstest(gaps, "expon").pvalue > 1e-4


#: Element 0 is in one set, and 1 to 7 are in ever more.
NESTED = [set(range(j, 8)) for j in range(8)] + [{7}] * 12


def ratios(strategy, count=400_000):
    draws = UnionSampler(strategy, random_state=0).fit(NESTED).sample(range(20), count)
    return np.bincount(draws) * 8 / count


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [ApproxDegree, EstimatedDegree])
@pytest.mark.parametrize("epsilon", [0.5, 0.15])
def test_epsilon_is_a_true_bound(kind, epsilon):
    shares = ratios(kind(epsilon))
    assert shares.min() > 1 / (1 + epsilon)
    assert shares.max() < 1 + epsilon
    assert shares[0] < 0.99  # the rule is the approximate one, not a scan in disguise


def test_the_shortcut_has_the_law_of_section_7():
    tries = np.arange(1, 2000)
    degrees = np.array([1, 2, 3, 4, 5, 6, 7, 20])
    law = [d * stats.geom.pmf(tries, d / 20) @ np.minimum(tries / 20, 1) for d in degrees]
    np.testing.assert_allclose(ratios(ApproxDegree(None)), law / np.mean(law), rtol=0.02)


def test_the_baselines_have_their_laws():
    degrees = np.array([1, 2, 3, 4, 5, 6, 7, 20])
    by_bucket = sum(np.isin(range(8), list(bucket)) / len(bucket) for bucket in NESTED)
    np.testing.assert_allclose(
        ratios("bucket_weighted"), degrees / degrees.mean(), rtol=0.05
    )
    np.testing.assert_allclose(ratios("bucket_uniform"), by_bucket * 8 / 20, rtol=0.08)


@pytest.mark.exhaustive
@pytest.mark.parametrize("bound", [1, 2])
def test_overflowing_segments_do_not_bias(bound, monkeypatch):
    monkeypatch.setattr(_rank_segment, "count_places_per_segment", lambda n: bound)
    sampler = UnionSampler("rank_segment", random_state=0).fit([*NESTED, range(8, 60)])
    draws = [sampler.sample(range(20), 4) for _ in range(10_000)]
    assert_fair(draws, np.arange(8), replace=True)


def test_sketches_merge_to_the_size_of_the_union():
    sets = [range(start, start + 2000) for start in range(0, 50_000, 200)]
    sampler = UnionSampler("rank_segment").fit(sets)
    family, chosen, walk = sampler._sets.family, np.arange(16), np.empty((16, 3))
    rankings = (sampler.strategy_._build_state(family, seed) for seed in range(40))
    counts = [
        _rank_segment.estimate_union_size(r, family.offsets, chosen, walk)
        for r in rankings
    ]
    assert np.mean(counts) == pytest.approx(5000, rel=0.12)


@pytest.mark.quick("bucket_weighted")
@pytest.mark.parametrize(
    ("strategy", "share"),
    [("bucket_weighted", 0.75), (ApproxDegree(None), None), ("bucket_uniform", None)],
    ids=repr,
)
def test_a_strategy_keeps_its_law_however_long_the_call(strategy, share):
    """Neighbors are so rare here that a long call meets long runs of misses."""
    sets = [{0, 1, *range(10, 110)}, {1, *range(200, 300)}, {1}]
    sampler = UnionSampler(strategy, random_state=0).fit(sets)
    draw = partial(sampler.sample, [0, 1, 2], outliers=range(10, 300))
    long, single = draw(100_000).mean(), np.mean([draw(1) for _ in range(4000)])
    assert long == pytest.approx(share or single, abs=0.005 if share else 0.025)
    assert single == pytest.approx(long, abs=0.025)
    assert long > 0.54


def test_rank_repeats_itself():
    rank, query, _ = scene("pstable", "euclidean", strategy="rank")
    fixed = rank.sample_neighbors(repeated(query, 50), 20, False, replace=True)
    assert len(np.unique(fixed)) == 1


@pytest.mark.parametrize(
    "strategy", [ApproxDegree(0), ApproxDegree("x"), EstimatedDegree(1)]
)
def test_a_bad_epsilon_is_refused(strategy):
    with pytest.raises(ValueError, match="epsilon must be"):
        UnionSampler(strategy).fit(NESTED)
