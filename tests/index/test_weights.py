import threading
import time

import numpy as np
import pytest

from skfairnn import FairNeighborSampler, ShortNeighborhoodWarning

from ..datasets import EACH_BACKEND, clustered, reachable, scene, without_buffer
from ..fairness import assert_fair, repeated, true_distances


def row_weights(ball, outside):
    """The heavier a row outside the ball, the fewer arrivals survive thinning."""
    weights = np.full(300, float(outside))
    weights[ball] = 1 + np.arange(len(ball)) % 3
    return weights


@pytest.mark.quick("sieve")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_chances_follow_the_weights(backend, metric):
    sampler, query, ball = scene(backend, metric, 6)
    weights = row_weights(ball, 10)
    queries = repeated(query, 1400 * len(ball))
    draws = sampler.sample_neighbors(queries, 8, False, replace=True, weights=weights)
    assert_fair(draws, ball, replace=True, weights=weights[ball])
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(draws, ball, replace=True)


@pytest.mark.exhaustive
@pytest.mark.parametrize("outside", [1, 60, 1e9])
def test_without_replacement_each_draw_follows_the_weights_left(outside):
    sampler, query, ball = scene("sieve", "euclidean", 3)
    weights = row_weights(ball, outside)
    draws = sampler.sample_neighbors(repeated(query, 75_000), 2, False, weights=weights)
    first, second = np.searchsorted(ball, draws).T
    pairs = [(a, b) for a in range(3) for b in range(3) if a != b]
    chances = [(a + 1) * (b + 1) / (5 - a) for a, b in pairs]
    assert_fair(3 * first + second, [3 * a + b for a, b in pairs], weights=chances)


@pytest.mark.quick("tree-.*-3000|auto")
@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("outside", [1, 30, 3000])
@pytest.mark.parametrize("backend", ["auto", "tree", "sieve", "brute", "pstable"])
def test_skewed_weights_hold_in_small_calls(backend, outside, replace):
    """Heavy rows outside the ball move the draws from the probes to the scan."""
    sampler, query, ball = scene(backend, "euclidean", 4, n_jobs=2)
    weights = row_weights(ball, outside)
    calls = [
        sampler.sample_neighbors(
            repeated(query, 1000), 2, False, weights=weights, replace=replace
        )
        for _ in range(36)
    ]
    first_draws = np.vstack(calls)[:, 0]
    assert_fair(first_draws, ball, weights=weights[ball])
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(first_draws, ball, weights=weights[ball] ** 0.8)


@pytest.mark.parametrize("backend", ["auto", "tree"])
@pytest.mark.parametrize("n_far_rows", [10, 1900])
def test_a_steep_function_holds_in_small_and_large_balls(backend, n_far_rows):
    """Most uniform draws hit rows of no weight, so thinning often falls short."""
    X = np.append([0.1, 0.2, 0.3], np.linspace(5, 6, n_far_rows))[:, None]
    sampler = FairNeighborSampler(1, radius=9, backend=backend, random_state=0).fit(X)

    def steep(distances):
        return (1 - distances).clip(0)

    drawn = sampler.sample_neighbors(np.zeros((14_000, 1)), weights=steep)[1]
    assert_fair(drawn, np.arange(3), weights=[9, 8, 7])


@pytest.mark.parametrize(
    ("metric", "function"),
    [
        ("euclidean", lambda d: np.exp(-d)),
        ("euclidean", lambda d: 1 / d),
        ("inner_product", lambda d: np.exp(-d / 4)),
    ],
)
def test_chances_follow_a_function_of_distance(metric, function):
    sampler, query, ball = scene("sieve", metric, 6)
    weights = function(true_distances(query, clustered(metric)[0], metric)[0, ball])
    draws = sampler.sample_neighbors(
        repeated(query, 5000), 20, False, replace=True, weights=function
    )
    assert_fair(draws, ball, replace=True, weights=weights)


def test_an_infinite_weight_comes_first():
    sampler = FairNeighborSampler(2, radius=5, random_state=0).fit([[1.0], [0.0], [2.0]])
    draws = sampler.sample_neighbors([[0.0]] * 100, None, False, weights=lambda d: 1 / d)
    assert set(draws[:, 0]) == {1}
    assert set(draws[:, 1]) == {0, 2}


@pytest.mark.quick("tree")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_a_filter_leaves_the_rest_uniform(backend, metric):
    sampler, query, ball = scene(backend, metric)
    allowed = np.arange(300) % 2 == 0
    draws = sampler.sample_neighbors(
        repeated(query, 2500 * len(ball)), 2, False, weights=allowed
    )
    assert_fair(draws, ball[allowed[ball]])
    assert reachable(sampler, query, weights=allowed * 0.5) == [
        ball[allowed[ball]].tolist()
    ]


@pytest.mark.exhaustive
@pytest.mark.parametrize("backend", ["brute", "sieve"])
def test_a_filter_that_leaves_three_of_a_million(backend):
    X = np.random.default_rng(0).random((1_000_000, 2))
    sampler = FairNeighborSampler(4, radius=2, backend=backend, if_short="pad").fit(X)
    weights = np.zeros(len(X))
    weights[[5, 500_000, 999_999]] = 1, 1e-9, 3
    for given in weights, weights > 0:
        draws = sampler.sample_neighbors(X[:5], return_distance=False, weights=given)
        assert (np.sort(draws) == [-1, 5, 500_000, 999_999]).all()


@pytest.mark.parametrize(
    ("weights", "expected"),
    [([1, 0, 0, 1], [0, 3, -1]), (lambda d: 1.0 * (d < 2), [0, 1, -1])],
)
def test_filling_leaves_out_rows_of_no_weight(weights, expected):
    sampler = FairNeighborSampler(3, radius=0.5, if_short="nearest").fit(
        [[0], [1], [2], [3]]
    )
    with pytest.warns(ShortNeighborhoodWarning, match="No other training rows"):
        draws = sampler.sample_neighbors([[0]], None, False, weights=weights)
    assert draws.tolist() == [expected]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones(7), "each of the 300 training rows"),
        ("distance", "function of distance"),
        (np.full(300, -1.0), "non-negative"),
        (np.full(300, np.inf), "finite"),
        (np.full(300, np.nan), "missing value"),
        (lambda d: 1 + d, "must not increase"),
        (lambda d: -1 - d, "non-negative"),
        (lambda d: 1.0, "same shape"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    sampler, query, _ = scene("brute", "euclidean")
    with pytest.raises(ValueError, match=message):
        sampler.sample_neighbors(query, weights=weights)


@pytest.mark.quick("False")
@pytest.mark.parametrize("replace", [False, True])
@without_buffer()
def test_weights_too_small_to_divide_by(replace):
    sampler = FairNeighborSampler(1, radius=100, backend="brute", random_state=0)
    sampler.fit([[27], *[[500]] * 9]).partial_fit([[-27]])
    draws = sampler.sample_neighbors(
        np.zeros((5000, 1)),
        None,
        False,
        replace=replace,
        weights=lambda d: np.exp(-(d**2)),
    )
    assert_fair(draws, [0, 10])


@pytest.mark.parametrize("function", [lambda d: d, lambda d: d >= 2])
def test_a_function_that_rises_from_zero_is_refused(function):
    sampler = FairNeighborSampler(1, radius=5).fit([[0], [1], [2], [3]])
    with pytest.raises(ValueError, match="must not increase"):
        sampler.sample_neighbors([[0]], weights=function)


def test_a_weights_function_stays_on_the_callers_thread_unless_told():
    sampler, query, _ = scene("sieve", "euclidean")
    threads = set()

    def spy(distances):
        threads.add(threading.get_ident())
        time.sleep(0.005)
        return np.exp(-distances)

    sampler.sample_neighbors(repeated(query, 2000), weights=spy)
    assert threads == {threading.get_ident()}
    sampler.set_params(n_jobs=2).sample_neighbors(repeated(query, 2000), weights=spy)
    assert len(threads) == 2
