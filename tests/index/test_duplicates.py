"""Many equal rows are measured once, and the answers stay the same."""

import numpy as np
import pytest

from skfairnn._index import proxies

from ..datasets import forced
from ..fairness import assert_fair

X = np.random.default_rng(0).normal(size=(30, 5))[np.arange(3000) ** 2 // 300_000]


@pytest.mark.quick("tree")
@pytest.mark.parametrize("backend", ["tree", "sieve", "brute", "pstable"])
def test_the_distinct_rows_give_the_same_neighbors(backend, monkeypatch):
    def answers(sampler):
        mask = np.arange(3000) % 50 == 0
        filled = sampler.sample_neighbors(X[::9] + 1, 9, weights=mask, random_state=0)
        return *sampler.kneighbors(None, 60), *sampler.kneighbors(X[::9] + 1), *filled

    quick, plain = (forced(backend, "euclidean", X, 0, if_short="nearest") for _ in "ab")
    expected = answers(quick)
    assert quick._index.parts[0].distinct_index.space.n_rows == 30
    monkeypatch.setattr(proxies, "_MIN_DUPLICATES_PER_ROW", np.inf)
    np.testing.assert_equal(answers(plain), expected)
    assert plain._index.parts[0].distinct_index is None


def test_every_copy_is_as_likely_to_be_the_nearest():
    sampler = forced(
        "tree", "euclidean", np.repeat([[0.0], [1e9]], [100, 400], axis=0), 0
    )
    rows = sampler.kneighbors(np.geomspace(1, 1e6, 12_000)[:, None], 50, False)
    assert sampler._index.parts[0].distinct_index
    assert_fair(rows, np.arange(100))


def test_unequal_rows_with_one_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(proxies, "hash_rows", lambda rows: np.zeros(len(rows), np.uint64))
    distances, _ = forced("tree", "euclidean", X, 0).kneighbors(X[::9], 1)
    assert (distances == 0).all()
