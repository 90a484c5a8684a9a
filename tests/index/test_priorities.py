"""Votes are the neighbors with the lowest priorities, walked or listed."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_iris

from skfairnn import FairKNNRegressor, FairNeighborSampler
from skfairnn._estimators.call import QueryCall
from skfairnn._search import priorities, voters

from ..datasets import CONTAINERS, EXACT, PAIRS, clustered, without_buffer
from ..fairness import assert_fair, assert_independent, true_distances


def keys_of(model, queries):
    call = QueryCall(model, queries)
    return call.make_vote_request(call.queries_with_radius(), 1).queries.keys


def mix(z):
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)


def places(keys, n_rows):
    """Each row's place in each key's permutation."""
    n_bits = max((n_rows - 1).bit_length(), 12)
    widths = [n_bits // 2, n_bits - n_bits // 2]
    halves = list(np.divmod(np.arange(n_rows, dtype="u4"), np.uint32(2 ** widths[0])))[
        ::-1
    ]
    for j, key in enumerate(np.column_stack([keys, mix(keys)]).view("<u4").T):
        hashed = (halves[~j & 1] ^ key[:, None]) * np.uint32(0x85EBCA6B)
        hashed = (hashed ^ hashed >> 16) * np.uint32(0xC2B2AE35)
        halves[j & 1] = halves[j & 1] ^ hashed >> 32 - widths[j & 1]
    return halves[1] << widths[0] | halves[0]


def in_numpy(keys, distances, radius, y):
    """The lowest places in the ball, then the nearest rows by their hashed priorities."""
    inside, hashed = (
        distances <= radius,
        mix(keys[:, None] + mix(np.uint64(range(len(y))))),
    )
    order = np.where(inside, places(keys, len(y)), hashed)
    return y[np.lexsort((order, np.where(inside, -np.inf, distances)))[:, :5]].mean(
        axis=1
    )


@pytest.fixture
def walked(monkeypatch):
    """For each query and part, whether a walk found the voters."""
    flags, walk = [], voters._walk_in_priority_order

    def spy(*arguments):
        walk(*arguments)
        flags.extend(arguments[-1])

    monkeypatch.setattr(voters, "_walk_in_priority_order", spy)
    return flags


@pytest.mark.quick("tree-euclidean")
@pytest.mark.parametrize("share", [0.02, 0.3])
@pytest.mark.parametrize("cuts", [[], [900, 1150, 1190], [3, 40, 41, 700]], ids=str)
@pytest.mark.parametrize(
    ("backend", "metric"),
    [*(p for p in PAIRS if p[0] in EXACT), ("auto", "euclidean"), ("auto", "canberra")],
)
@without_buffer()
def test_predictions_are_a_few_lines_of_numpy(backend, metric, cuts, share, walked):
    X, queries = np.split(clustered(metric, 1500)[0], [1200])
    y, distances = np.arange(1200.0), true_distances(queries, X, metric)
    radius = np.quantile(distances, share) + 1e-7
    settings = {"radius": radius, "metric": metric, "random_state": 0, "n_jobs": 2}
    keys = keys_of(FairKNNRegressor(5, **settings).fit(X, y), queries)
    model = FairKNNRegressor(5, backend=backend, **settings)
    for rows, targets in zip(np.split(X, cuts), np.split(y, cuts), strict=True):
        model.partial_fit(rows, targets)
    np.testing.assert_allclose(
        model.predict(queries), in_numpy(keys, distances, radius, y)
    )
    if share < 0.1:
        filled = np.sum(distances <= radius, axis=1) < 5
        assert 0.05 < filled.mean() < 0.95 and np.mean(walked or 0) < 0.9
    elif walked:
        assert np.mean(walked) > 0.05


@pytest.mark.quick("tree.*asarray")
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(("backend", "metric"), PAIRS)
def test_a_walk_finds_just_what_a_listing_does(backend, metric, container, monkeypatch):
    """Also where the index misses many neighbors, and under strata."""
    X, queries = map(container, np.split(clustered(metric, 5200, 12)[0], [5000]))
    radius = np.quantile(true_distances(queries, X, metric), 0.15)
    sampler = FairNeighborSampler(radius=radius, metric=metric, backend=backend)
    sampler.set_params(selection="fair", recall=0.6, random_state=0)
    sampler.fit(X, strata=np.arange(5000) % 2)
    walk, flags = voters._walk_in_priority_order, []

    def eagerly(search, *arguments):
        costs = np.full(len(search.sets.probes_per_slot), 1e9)
        costs.setflags(write=False)
        sets = search.sets._replace(probes_per_slot=costs)
        walk(search._replace(sets=sets), *arguments)
        flags.extend(arguments[-1])

    answers = []
    for stand_in in eagerly, lambda *arguments: None:
        monkeypatch.setattr(voters, "_walk_in_priority_order", stand_in)
        answers.append(sampler.kneighbors(queries, strata=np.arange(200) % 2))
    assert np.mean(flags) > 0.5
    np.testing.assert_equal(*answers)


@pytest.mark.parametrize("container", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("copies", [1, 5])
def test_small_data_votes_to_the_bit_as_the_compiled_backends_do(copies, container):
    """One-decimal values tie, so the last bit of a distance picks among the rows."""
    X, y = container(np.tile(load_iris().data, copies)), np.arange(150.0)
    small, *compiled = (
        FairKNNRegressor(radius=0.3 * copies**0.5, backend=backend, random_state=0).fit(
            X, y
        )
        for backend in ("auto", "brute", "tree")
    )
    for model in compiled:
        assert (model.predict(X) == small.predict(X)).all()
        np.testing.assert_equal(model.kneighbors(None, 30), small.kneighbors(None, 30))


@given(st.integers(1, 2**31 - 1), st.integers(0, 2**64 - 1))
def test_the_permutation_goes_both_ways(n_rows, key):
    n_bits, rows = (
        priorities.IndexRange.covering(0, n_rows).n_bits,
        np.arange(max(n_rows - 5000, 0), n_rows),
    )
    keys = priorities.round_keys(np.array([key], np.uint64))
    found = priorities.priority_of_row(keys, n_bits, rows)
    assert found.min() >= 0 and found.max() < 2**n_bits
    assert (priorities.row_with_priority(keys, n_bits, found) == rows).all()


def voters_in_order(ball, n_rows, size, backend, n_queries):
    """Of many queries, in small calls, whose balls are all the rows ``ball``."""
    X = np.full((n_rows, 2), 50.0) + np.arange(n_rows)[:, None]
    X[ball] = 0
    model = FairKNNRegressor(size, radius=1, backend=backend, random_state=0, n_jobs=2)
    model.fit(X, np.arange(n_rows))
    side = np.arange(-70, 70) / 100  # a hundredth of the radius apart
    grid, voters = np.stack(np.meshgrid(side, side), 2).reshape(-1, 2), []
    for seed in range(-(-n_queries // len(grid))):
        model.set_params(random_state=seed).fit(X, np.arange(n_rows))
        voters += [
            model.voters(some, return_distance=False) for some in np.array_split(grid, 20)
        ]
    return np.searchsorted(ball, np.vstack(voters))


def assert_every_order_is_as_likely(voters, n_rows):
    digits = n_rows ** np.arange(voters.shape[1])
    orders = np.array(list(permutations(range(n_rows), voters.shape[1]))) @ digits
    assert_fair(voters @ digits, np.sort(orders))


@pytest.mark.quick("^3-.62")
@pytest.mark.parametrize(("n_rows", "backend"), [(70, "auto"), (5000, "tree")])
@pytest.mark.parametrize(
    "ball", [[0, 1, 2], [0, 1, 2, 3], [62, 63, 64, 65], [0, 1, 64, 65]], ids=str
)
@pytest.mark.parametrize("size", [2, 3])
def test_pairs_and_triples_are_uniform_in_tiny_balls(size, ball, n_rows, backend):
    voters = voters_in_order(ball, n_rows, size, backend, 120_000)
    assert_every_order_is_as_likely(voters, len(ball))
    assert_independent(voters[::2, 0], voters[1::2, 0])


@pytest.mark.parametrize("backend", ["tree", "brute"])
def test_pairs_and_triples_are_uniform_in_a_walk(backend, walked):
    voters = voters_in_order(np.arange(3000), 5000, 3, backend, 140_000)
    assert np.mean(walked) > 0.9
    for groups in voters % 3, voters // 1000:  # by the low bits, and by the high ones
        assert_fair(groups @ [1, 3, 9], np.arange(27))
        assert_independent(groups[::2, 0], groups[1::2, 0])


def test_the_check_of_orders_rejects_a_shuffle_read_from_a_random_start():
    starts = np.random.default_rng(0).integers(4, size=(120_000, 1))
    voters = (starts + np.arange(2)) % 4
    assert_fair(voters, np.arange(4))
    with pytest.raises(AssertionError, match="biased"):
        assert_every_order_is_as_likely(voters, 4)
