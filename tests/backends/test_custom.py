import numpy as np
import pytest

from skfairnn.backends import LSHBackend

from ..datasets import scene
from ..fairness import assert_fair, repeated


class Slabs(LSHBackend):
    """A random grid on a random column: valid for the Chebyshev distance."""

    metrics = ("chebyshev",)

    def draw(self, n_functions, rng):
        self.columns_ = rng.integers(self.n_features_in_, size=n_functions)
        self.shifts_ = rng.random(n_functions)

    def hash(self, X):
        return np.floor(X[:, self.columns_] / (4 * self.radius_) + self.shifts_)

    def collision_probability(self, distance):
        return np.clip(1 - distance / (4 * self.radius_), 0, 1)


class WrongShape(Slabs):
    def hash(self, X):
        return super().hash(X)[:, :1]


class WrongChance(Slabs):
    def collision_probability(self, distance):
        return distance + 2


def test_a_users_family_is_sampled_fairly():
    sampler, query, ball = scene(Slabs(), "chebyshev")
    assert sampler.n_tables_ > 1
    assert_fair(sampler.sample_neighbors(repeated(query, 20_000), 3, False), ball)


@pytest.mark.parametrize(
    ("family", "message"),
    [(WrongShape(), r"WrongShape\.hash must return"), (WrongChance(), "from 0 to 1")],
)
def test_a_broken_family_is_named(family, message):
    with pytest.raises(ValueError, match=message):
        scene(family, "chebyshev")
