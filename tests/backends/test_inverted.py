"""Scores along posting lists lose no neighbor, and leave few rows to measure."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skfairnn import FairNeighborSampler
from skfairnn._estimators.call import QueryCall
from skfairnn._search.listing import count_work

from ..datasets import forced
from ..fairness import assert_fair, radius_holding, repeated, true_ball, true_distances


def texts(n_rows, n_words, power, seed=0, signed=False):
    """A few common words and many rare ones. Some rows are empty."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(n_rows, size=n_rows * n_words)
    words = rng.zipf(power, n_rows * n_words)
    values = np.log1p(words % 900) + 0.3
    values *= rng.choice([-1, 1], len(values)) if signed else 1
    return sparse.csr_array((values, (rows, words % 900)), (n_rows, 900))


@pytest.mark.exhaustive
@given(
    st.sampled_from(["cosine", "jaccard"]),
    st.sampled_from([2, 12, 150]),
    st.sampled_from([1.01, 1.3]),
    st.sampled_from([0.0, 0.3, 0.8, 1.0]),
    st.booleans(),
    st.integers(0, 999),
)
def test_balls_and_nearest_rows_are_exact(metric, n_words, power, radius, signed, seed):
    both = texts(620, n_words, power, seed, signed)
    X, queries = both[:601], both[590:] * 1e-3
    sampler = forced("inverted", metric, X, radius + 1e-9)
    distances = true_distances(queries, X, metric)
    balls = sampler.radius_neighbors(queries, return_distance=False)
    inside = distances <= radius + 1e-9
    assert [ball.tolist() for ball in balls] == [
        np.flatnonzero(r).tolist() for r in inside
    ]
    for k in 1, 40:
        np.testing.assert_allclose(
            sampler.kneighbors(queries, k)[0], np.sort(distances)[:, :k], atol=1e-9
        )


def test_sets_that_share_more_common_items_than_a_byte_counts():
    X = np.random.default_rng(0).random((333, 300)) < np.linspace(0.9, 1.05, 333)[:, None]
    sampler, queries = forced("inverted", "jaccard", X, 0.02), X[-3:]
    distances = true_distances(queries, X, "jaccard")
    ball = sampler.radius_neighbors(queries, 0.021, return_distance=False)[0]
    assert ball.tolist() == np.flatnonzero(distances[0] <= 0.021).tolist()
    np.testing.assert_allclose(
        sampler.kneighbors(queries, 200)[0], np.sort(distances)[:, :200], atol=1e-9
    )


@pytest.mark.parametrize("metric", ["cosine", "jaccard"])
def test_fair_where_probes_and_scans_share_the_work(metric):
    X = texts(5000, 8, 1.3)
    radius = radius_holding(40, X[:1], X, metric)
    sampler = forced("inverted", metric, X, radius)
    ball = true_ball(X[:1], X, metric, radius)
    assert_fair(sampler.sample_neighbors(repeated(X[:1], 600 * len(ball)), 8)[1], ball)


@pytest.mark.parametrize("metric", ["cosine", "jaccard"])
def test_few_rows_are_left_to_measure(metric):
    X = texts(5000, 20, 1.2)
    sampler = FairNeighborSampler(metric=metric, backend="inverted", random_state=0)
    part = sampler.set_params(radius="auto").fit(X)._index.parts[0]
    call = QueryCall(sampler, X[:99])
    request = call.make_request(call.queries_with_radius())
    slots, _, left = count_work(next(part._searches_by_backend(request, None))[2]).sum(
        axis=1
    )
    assert left < 3 * sampler.count_neighbors(X[:99], rtol=0).sum() < slots / 5
    sampler.kneighbors(X[:9])
    assert part.brute._columns is None, "brute force was not needed"
