"""The tree's runs of leaves, its ties and boundaries, and the work that it does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skfairnn import FairNeighborSampler
from skfairnn._estimators.call import QueryCall
from skfairnn._search.listing import count_work
from skfairnn._search.sets import count_elements

from ..datasets import forced, reachable
from ..fairness import assert_fair, repeated, true_distances


def search_for(sampler, queries, size=None, runs=False):
    call = QueryCall(sampler, queries)
    request = call.make_request(call.queries_with_radius())
    [(_, _, search)] = sampler._index.parts[0]._searches_by_backend(request, size, runs)
    return search


@pytest.mark.quick("auto")
@pytest.mark.parametrize("strategy", ["auto", "collect", "rank_segment", "approx_degree"])
@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
def test_copies_and_rows_on_the_boundary_have_equal_chances(metric, strategy):
    grid = np.indices((21, 21)).reshape(2, -1).T
    X = np.vstack([grid, np.repeat([[10, 12], [10, 10], [3, 3]], [9, 6, 700], axis=0)])
    ball = np.flatnonzero(true_distances([[10, 10]], X, metric)[0] <= 2)
    sampler = forced("tree", metric, X, 2, strategy=strategy, n_jobs=2)
    draws = sampler.sample_neighbors(np.full((1700 * len(ball), 2), 10), 3, False)
    assert_fair(draws, ball, tolerance=0.01 * (strategy == "approx_degree"))


@pytest.mark.parametrize("n_parts", [1, 2])
@pytest.mark.parametrize("size", [1, 10])
@pytest.mark.parametrize("corner", [0.0, 0.5, 1.0])
def test_a_huge_ball_is_drawn_fairly_from_runs_of_leaves(corner, size, n_parts):
    """The last node of each level is short, and lies at one of the corners."""
    X, query = np.random.default_rng(1).random((21_001, 2)), np.full((1, 2), corner)
    sampler = forced("tree", "euclidean", X[:18_001], 0.45, n_jobs=2)
    assert search_for(sampler, query, size, runs=True).sets.cells_per_id[0] > 1
    X = X if n_parts == 2 and sampler.partial_fit(X[18_001:]) else X[:18_001]
    distances = true_distances(query, X, "euclidean")[0]
    ball = np.flatnonzero(distances <= 0.45)
    draws = sampler.sample_neighbors(repeated(query, 200_000 // size), size, False)
    assert np.isin(draws, ball).all()
    for values in distances, X[:, 0], np.arange(len(X)):
        groups = np.zeros(len(X), int)
        groups[ball[np.argsort(values[ball])]] = np.arange(len(ball)) * 30 // len(ball)
        shares = np.bincount(groups[ball])
        assert_fair(groups[draws], np.arange(30), replace=True, weights=shares)


def test_a_hollow_node_that_seemed_full_is_scanned():
    angles = np.linspace(0, 2 * np.pi, 9000)
    X = np.vstack(
        [np.column_stack([np.cos(angles), np.sin(angles)]), [[0, 0.5], [0.5, 0]]]
    )
    draws = forced("tree", "euclidean", X, 0.99).sample_neighbors(np.zeros((5000, 2)), 1)
    assert_fair(draws[1], [9000, 9001])


@given(
    st.integers(1, 3000), st.integers(1, 5), st.sampled_from([2, 7, 10**6]), st.booleans()
)
def test_every_shape_of_tree_holds_every_row(n, width, n_values, in_order):
    X = np.random.default_rng(n).integers(n_values, size=(n, width)).astype(float)
    X = np.sort(X, axis=0) if in_order else X
    sampler = forced("tree", "manhattan", X, n_values // 4)
    assert count_elements(sampler.backend_._family) == n
    distances = true_distances(X[:5], X, "manhattan")
    balls = [np.flatnonzero(row).tolist() for row in distances <= n_values // 4]
    assert reachable(sampler, X[:5]) == balls
    k = min(n, 40)
    assert (sampler.kneighbors(X[:5], k)[0] == np.sort(distances)[:, :k]).all()


def spoiled(X, share, value):
    return np.where(np.arange(len(X))[:, None] % round(1 / share) == 7, value, X)


UGLY = {
    "one far row": lambda X: spoiled(X, 1 / len(X), 1e9),
    "the largest float32": lambda X: spoiled(X, 1 / len(X), 3.4e38),
    "a code for missing": lambda X: spoiled(X, 0.01, -9999),
    "far clusters": lambda X: X + 1e6 * (np.arange(len(X))[:, None] % 2),
    "heavy tails": lambda X: np.exp(3 * X),
    "sorted": lambda X: np.cumsum(np.abs(X), axis=0),
    "mixed scales": lambda X: X * np.geomspace(1e-3, 1e6, X.shape[1]),
}


@pytest.mark.parametrize("width", [1, 2, 5])
@pytest.mark.parametrize("kind", UGLY)
def test_ugly_data_of_few_columns_costs_no_more(kind, width):
    X = UGLY[kind](np.random.default_rng(0).normal(size=(40_000, width)))
    sampler = FairNeighborSampler(radius="auto", neighborhood_size=20, random_state=0)
    sampler.fit(X)
    assert sampler.backend_.name == "tree"
    slots, _, measured = count_work(search_for(sampler, X[:7000:100]))
    sizes = sampler.count_neighbors(X[:7000:100], rtol=0)
    assert np.median(slots) < 30 * 2**width + 100
    assert measured.sum() < 1.5 * sizes.sum()


def test_rare_yes_or_no_columns_do_not_spread_the_common_rows():
    X = 1.0 * (np.random.default_rng(0).random((40_000, 8)) < 0.05)
    X[:, -1] = np.random.default_rng(1).integers(200, size=len(X)) / 200
    sampler = FairNeighborSampler(radius=0).fit(X)
    slots = count_work(search_for(sampler, X[:200]))[0]
    assert slots.mean() < 6 * sampler.count_neighbors(X[:200], rtol=0).mean()


@pytest.mark.quick("(largest float32|far clusters)-(brute|sieve)")
@pytest.mark.parametrize("backend", ["brute", "sieve", "auto"])
@pytest.mark.parametrize("kind", UGLY)
def test_ugly_wide_data_is_still_screened(kind, backend):
    rng = np.random.default_rng(0)
    X = UGLY[kind](rng.normal(size=(20_000, 4)) @ rng.normal(size=(4, 40)) / 2)
    sampler = FairNeighborSampler(neighborhood_size=20, backend=backend, random_state=0)
    measured = count_work(search_for(sampler.fit(X), X[:7000:100]))[2]
    # float32 cannot tell the rows of a far cluster apart, and so "auto" takes the tree.
    hopeless = kind == "far clusters" and backend != "auto"
    assert np.median(measured) < (10_001 if hopeless else 1000)
