"""The checks that every other test relies on must reject what is unfair."""

import numpy as np
import pytest

from .datasets import scene
from .fairness import assert_fair, assert_independent, repeated


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_ten_percent_bias_in_one_row_is_caught(factor):
    chances = np.full(12, (12 - factor) / 11 / 12)
    chances[3] = factor / 12
    draws = np.random.default_rng(0).choice(12, 60_000, p=chances)
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(draws, np.arange(12))


def test_too_few_draws_do_not_pass():
    with pytest.raises(AssertionError, match="too few"):
        assert_fair(np.arange(1200) % 12, np.arange(12))


@pytest.mark.parametrize("strategy", ["bucket_uniform", "bucket_weighted"])
@pytest.mark.parametrize(
    ("backend", "metric"),
    [
        ("pstable", "euclidean"),
        ("simhash", "cosine"),
        ("minhash", "jaccard"),
        ("bit_sampling", "hamming"),
        ("filter", "cosine"),
    ],
)
def test_the_biased_baselines_are_caught(backend, metric, strategy):
    sampler, query, ball = scene(backend, metric, 30, strategy=strategy, recall=0.99)
    draws = sampler.sample_neighbors(
        repeated(query, 5000), len(ball), False, replace=True
    )
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(draws, ball, replace=True)


def test_shared_randomness_is_caught():
    rng = np.random.default_rng(0)
    first, second = rng.integers(12, size=(2, 20_000))
    assert_independent(first, second)
    with pytest.raises(AssertionError, match="dependent"):
        assert_independent(first, np.where(rng.random(20_000) < 0.05, first, second))
