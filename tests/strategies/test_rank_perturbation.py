"""Swaps last from one fresh draw to the next, and never touch the index."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

from skfairnn import FairKNNRegressor, UnionSampler

from ..datasets import clustered, reachable, scene
from ..fairness import assert_fair, assert_independent, repeated


def perturbed(backend="pstable", metric="euclidean", **parameters):
    return scene(backend, metric, 3, strategy="rank_perturbation", **parameters)


def draw(sampler, query, times=50, **options):
    return sampler.sample_neighbors(repeated(query, times), 1, False, **options)[:, 0]


@pytest.mark.exhaustive
def test_swaps_last_across_calls():
    sampler = UnionSampler("rank_perturbation", random_state=0).fit([{1, 2}, {2, 3}, {9}])
    draws = np.ravel([sampler.sample([0, 1]) for _ in range(10_000)])
    assert_fair(draws, [1, 2, 3])
    assert_independent(draws[0::2], draws[1::2])


def test_calls_from_several_threads_cover_the_ball():
    sampler, query, ball = perturbed(n_jobs=2)
    with ThreadPoolExecutor(4) as pool:
        draws = list(pool.map(lambda _: draw(sampler, query, 20), range(500)))
    assert_fair(np.ravel(draws), ball)


def test_the_draws_do_not_depend_on_threads():
    one, three = (draw(*perturbed(n_jobs=n)[:2], times=1000) for n in (1, 3))
    assert (one == three).all()


def test_a_call_with_its_own_seed_starts_from_the_fit_and_leaves_no_mark():
    (sampler, query, ball), (untouched, *_) = perturbed(), perturbed()
    seeded = draw(sampler, query, 10_000, random_state=1)
    assert_fair(seeded, ball)
    first = draw(sampler, query)
    assert first[0] == seeded[0]
    assert (first == draw(untouched, query)).all()
    assert (draw(sampler, query, 10_000, random_state=1) == seeded).all()


def test_predictions_ignore_the_swaps():
    X, queries = clustered("euclidean")
    model = FairKNNRegressor(2, radius=5, strategy="rank_perturbation", random_state=0)
    before = model.fit(X, np.arange(300)).predict(queries)
    model.sample_neighbors(np.tile(queries, (50, 1)))
    assert (model.predict(np.tile(queries, (3, 1))) == np.tile(before, 3)).all()


def test_a_memory_mapped_copy_goes_on_from_the_same_place(tmp_path):
    sampler, query, _ = perturbed()
    index = joblib.hash(sampler._index.parts[0].strategy_states)
    draw(sampler, query)
    joblib.dump(sampler, tmp_path / "saved")
    mapped = joblib.load(tmp_path / "saved", mmap_mode="r")
    copies = mapped, pickle.loads(pickle.dumps(mapped)), sampler
    assert len({draw(each, query).tobytes() for each in copies}) == 1
    assert joblib.hash(sampler._index.parts[0].strategy_states) == index


def test_new_rows_start_new_ranks():
    sampler, query, ball = perturbed()
    draw(sampler, query)
    assert_fair(draw(sampler.partial_fit(query), query, 15_000), [*ball, 300])


@pytest.mark.parametrize(
    ("backend", "metric"),
    [("sieve", "euclidean"), ("pstable", "euclidean"), ("inverted", "jaccard")],
)
def test_the_ranks_stay_a_permutation(backend, metric):
    sampler, query, ball = perturbed(backend, metric)
    sampler.sample_neighbors(clustered(metric)[0], radius=sampler.radius_)
    ranks = sampler._seeds.lasting_swaps._ranks[backend]
    assert (
        ranks.element_at_rank
        != sampler._index.parts[0].strategy_states[backend].element_at_rank
    ).any()
    assert (ranks.rank_of_element[ranks.element_at_rank] == np.arange(300)).all()
    assert reachable(sampler, query) == [ball.tolist()]
