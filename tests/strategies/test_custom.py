import numpy as np
import pytest

from skfairnn import UnionSampler
from skfairnn.strategies import Strategy

from ..datasets import EACH_BACKEND, scene
from ..fairness import assert_fair


class Listing(Strategy):
    def sample(self, sets, is_neighbor, size, replace, rng):
        rows = np.unique(np.concatenate(sets))
        rows = rows[is_neighbor(rows)]
        return rng.choice(rows, size) if replace else rng.permutation(rows)[:size]


class Returns(Strategy):
    def __init__(self, rows=None):
        self.rows = rows

    def sample(self, sets, is_neighbor, size, replace, rng):
        return self.rows


@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_a_users_strategy_works_on_every_backend(backend, metric):
    sampler, query, ball = scene(backend, metric, strategy=Listing())
    [draws] = sampler.sample_neighbors(query, 5000 * len(ball), False, replace=True)
    assert_fair(draws, ball)
    assert sampler.strategy_.name == "Listing"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([0, 1, 2], "at most 2 rows"),
        ([3], "not a neighbor"),
        ([1, 1], "repeated a row"),
        ([-1], "row indices from 0 to 3"),
        ([4], "row indices from 0 to 3"),
    ],
)
def test_wrong_draws_are_refused(rows, message):
    sampler = UnionSampler(Returns(rows)).fit([{0, 1, 2, 3}])
    with pytest.raises(ValueError, match=message):
        sampler.sample([0], 2, replace=False, outliers=[3])
