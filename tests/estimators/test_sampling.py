"""The arguments of sample_neighbors, and the rules of its randomness."""

import copy
import pickle

import numpy as np
import pytest
from sklearn.base import clone

from skfairnn import FairNeighborSampler, ShortNeighborhoodWarning

from ..datasets import EACH_BACKEND, PAIRS, SURE, clustered, reachable, scene
from ..fairness import (
    assert_fair,
    assert_independent,
    radius_holding,
    repeated,
    true_ball,
    true_distances,
)

LINE = [[0.0], [1.0], [2.0], [10.0], [30.0]]


@pytest.mark.quick("sieve")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_draws_are_independent(backend, metric):
    sampler, query, ball = scene(backend, metric, n_neighbors=1)
    queries = repeated(query, 20_000)
    first, second = (sampler.sample_neighbors(queries)[1] for _ in range(2))
    assert_independent(first, second)  # between calls
    assert_independent(first[0::2], first[1::2])  # between equal rows of a batch
    X = clustered(metric)[0]
    other = X[ball[:1]]
    radii = [sampler.radius_, radius_holding(12, other, X, metric)]
    assert len(np.intersect1d(ball, true_ball(other, X, metric, radii[1]))) > 1
    pairs = np.tile(np.vstack([query, other]), (10_000, 1))
    draws = sampler.sample_neighbors(pairs, radius=np.tile(radii, 10_000))[1]
    assert_independent(draws[0::2], draws[1::2])  # between overlapping balls


def test_a_subset_comes_in_random_order():
    sampler, query, ball = scene("sieve", "euclidean", 3)
    order = np.searchsorted(
        ball, sampler.sample_neighbors(repeated(query, 30_000), 3, False)
    )
    assert_fair(order @ [9, 3, 1], [5, 7, 11, 15, 19, 21])


def draw(sampler, **options):
    return sampler.sample_neighbors(None, 8, False, **options).tolist()


def fitted(random_state):
    X, _ = clustered("euclidean")
    return FairNeighborSampler(radius=50, random_state=random_state).fit(X)


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_a_seed_repeats_the_sequence_of_calls(seed):
    one, two = fitted(seed(0)), fitted(seed(0))
    calls = [draw(one), draw(one)]
    assert calls[0] != calls[1]
    assert calls == [draw(two), draw(two)]
    assert draw(fitted(seed(1))) not in calls


def test_a_calls_own_seed_repeats_it_and_leaves_the_sequence_alone():
    one, two = fitted(0), fitted(0)
    assert (
        draw(one, random_state=5)
        == draw(one, random_state=5)
        != draw(one, random_state=6)
    )
    assert draw(one) == draw(two)


def test_unseeded_copies_do_not_repeat_each_other():
    sampler = fitted(None)
    copies = [sampler, copy.deepcopy(sampler), pickle.loads(pickle.dumps(sampler))]
    assert len({str(draw(each)) for each in copies}) == 3


def test_the_global_generator_is_not_touched():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    draw(fitted(None))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.quick("pstable")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_no_result_depends_on_threads(backend, metric):
    samplers = [scene(backend, metric, n_rows=1500, n_jobs=n)[0] for n in (1, 3, -1)]
    one, three, every = map(draw, samplers)
    assert one == three == every


@pytest.mark.parametrize(("backend", "metric"), PAIRS)
def test_distances_belong_to_their_rows(backend, metric):
    sampler, query, _ = scene(backend, metric)
    distances, rows = sampler.sample_neighbors(query)
    truth = true_distances(query, clustered(metric)[0], metric)
    np.testing.assert_allclose(distances, truth[0, rows], atol=1e-12)


def short(policy, **options):
    sampler = FairNeighborSampler(3, radius=1, if_short=policy, random_state=0).fit(LINE)
    return sampler.sample_neighbors([[1.0], [10.0], [22.0]], **options)


def test_short_balls_are_padded_at_the_end():
    distances, rows = short("pad")
    assert sorted(rows[0]) == [0, 1, 2]
    assert rows[1:].tolist() == [[3, -1, -1], [-1, -1, -1]]
    assert (np.isinf(distances) == (rows < 0)).all()
    assert short("pad", replace=True)[1][1:].tolist() == [[3, 3, 3], [-1, -1, -1]]


def test_one_warning_gives_the_count_and_the_remedies():
    with pytest.warns(
        ShortNeighborhoodWarning, match="2 of 3 queries.*Raise radius"
    ) as caught:
        _, rows = short("warn")
    assert [warning.filename for warning in caught] == [__file__]
    assert (rows == short("pad")[1]).all()


def test_short_balls_can_be_filled_or_refused():
    distances, rows = short("nearest")
    assert rows[1:].tolist() == [[3, 2, 1], [4, 3, 2]]
    assert distances[1:].tolist() == [[0, 8, 9], [8, 12, 20]]
    with pytest.raises(ValueError, match="2 of 3 queries have fewer than 3"):
        short("raise")
    with pytest.raises(ValueError, match="Expected n_neighbors <= n_samples_fit"):
        short("nearest", n_neighbors=6)


@pytest.mark.quick("tree|pstable")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_an_adaptive_radius_goes_through_the_nth_nearest_row(backend, metric):
    X, queries = clustered(metric)
    sampler = FairNeighborSampler(radius="adaptive", neighborhood_size=12, if_short="pad")
    sampler.set_params(backend=backend, metric=metric, recall=SURE, random_state=0).fit(X)
    distances = true_distances(queries, X, metric)
    inside = distances <= np.sort(distances)[:, 11:12] + 1e-12
    balls = [np.flatnonzero(row) for row in inside]
    assert reachable(sampler, queries) == [ball.tolist() for ball in balls]
    draws = sampler.sample_neighbors(repeated(queries, 1700 * len(balls[0])), 3, False)
    assert_fair(draws, balls[0])


@pytest.mark.parametrize(("backend", "metric"), PAIRS)
def test_approx_factor_admits_rows_out_to_its_multiple(backend, metric):
    sampler, query, ball = scene(backend, metric, approx_factor=1.5)
    outer = sampler.radius_ + 0.5 * abs(sampler.radius_)
    [rows] = reachable(sampler, query)
    assert (
        set(ball)
        < set(rows)
        <= set(true_ball(query, clustered(metric)[0], metric, outer + 1e-12))
    )
    [draws] = sampler.sample_neighbors(query, 5000 * len(rows), False, replace=True)
    assert_fair(draws, rows)
    assert sampler.radius_neighbors(query)[1][0].tolist() == ball.tolist()


def test_approx_factor_keeps_using_the_index():
    sampler, query, _ = scene("pstable", "euclidean", approx_factor=20, recall=0.9)
    wide = clone(sampler).set_params(backend="brute").fit(clustered("euclidean")[0])
    assert len(reachable(sampler, query)[0]) < len(reachable(wide, query)[0])
