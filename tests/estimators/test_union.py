import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skfairnn import TooManyOutliersError, UnionSampler
from skfairnn.strategies._names import STRATEGIES

from ..fairness import assert_fair

SETS = [{-5, 1, 2, 3}, {2, 3, 4}, {3, 4, 2**40}, set(), {7, 8}]


@pytest.mark.parametrize(
    "strategy", ["auto", "exact_degree", "collect", "rank_segment", "rank_perturbation"]
)
def test_uniform_over_the_union_without_outliers(strategy):
    sampler = UnionSampler(strategy, random_state=0).fit(SETS)
    assert_fair(sampler.sample([0, 1, 2, 3, 1], 30_000), [-5, 1, 2, 3, 4, 2**40])
    assert_fair(sampler.sample({0, 1}, 30_000, outliers={2, 99}), [-5, 1, 3, 4])


@pytest.mark.exhaustive
def test_single_draws_are_uniform_and_a_baseline_is_not():
    fair, biased = (
        UnionSampler(s, random_state=0).fit(SETS)
        for s in ("exact_degree", "bucket_weighted")
    )
    assert_fair([fair.sample([1, 2]) for _ in range(15_000)], [2, 3, 4, 2**40])
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(biased.sample([1, 2], 15_000), [2, 3, 4, 2**40])


@pytest.mark.exhaustive
@given(
    st.lists(st.sets(st.integers(0, 30)), min_size=1, max_size=8),
    st.sets(st.integers(0, 30)),
    st.sampled_from(["auto", *STRATEGIES]),
    st.data(),
)
def test_without_replacement_it_lists_the_union(sets, outliers, strategy, data):
    chosen = data.draw(st.lists(st.integers(0, len(sets) - 1)))
    sampler = UnionSampler(strategy, random_state=0).fit(sets)
    drawn = sampler.sample(chosen, 40, replace=False, outliers=outliers)
    assert sorted(drawn) == sorted(set().union(*(sets[j] for j in chosen)) - outliers)


def test_the_budget_counts_outliers_by_their_degree():
    sampler = UnionSampler().fit(SETS)
    assert len(sampler.sample([0, 1], outliers=[3, 4, 7], max_outliers=3)) == 1
    with pytest.raises(TooManyOutliersError, match="hold 3 outliers"):
        sampler.sample([0, 1], outliers=[3, 4, 7], max_outliers=2)
    assert len(sampler.sample([4], outliers=[], max_outliers=0)) == 1


def test_a_sparse_matrix_and_seeds():
    matrix = sparse.csr_array(([1, 0, 5, 1], [0, 1, 2**31, 3], [0, 3, 4]), (2, 2**32))
    sampler = UnionSampler(random_state=0).fit(matrix)
    assert sampler.elements_.tolist() == [0, 3, 2**31]
    copy = pickle.loads(pickle.dumps(sampler))
    first, second = sampler.sample([0, 1], 50), sampler.sample([0, 1], 50)
    assert (first != second).any()
    assert (copy.sample([0, 1], 50) == first).all()
    assert (
        sampler.sample([0], 50, random_state=1) == copy.sample([0], 50, random_state=1)
    ).all()


@pytest.mark.parametrize(
    ("sets", "arguments", "message"),
    [
        ([], {}, "at least one set"),
        ([{"a"}], {}, "Each set must be"),
        ([np.array([0.5])], {}, "Each set must be"),
        (SETS, {"set_ids": [5]}, "set_ids must be from 0 to 4"),
        (SETS, {"set_ids": [-1]}, "set_ids must be from 0 to 4"),
        (SETS, {"size": 0}, "size must be"),
        (SETS, {"size": 10**13}, "GiB"),
        (SETS, {"outliers": [True, False]}, "outliers must be"),
        (SETS, {"max_outliers": -1}, "max_outliers must be"),
    ],
)
def test_bad_input_is_refused(sets, arguments, message):
    with pytest.raises(ValueError, match=message):
        UnionSampler().fit(sets).sample(**{"set_ids": [0], **arguments})


@pytest.mark.parametrize("strategy", ["auto", *STRATEGIES])
def test_a_family_without_elements(strategy):
    assert UnionSampler(strategy).fit([[], []]).sample([0]).tolist() == []
