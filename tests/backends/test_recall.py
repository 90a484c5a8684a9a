"""What approximate backends declare is what they do."""

import numpy as np
import pytest
from scipy import sparse

from skfairnn import FairNeighborSampler
from skfairnn._compiled.random import mix_bits
from skfairnn.backends import BitSamplingLSH, MinHashLSH, PStableLSH, SimHashLSH
from skfairnn.backends._lsh.tables import fill_tables, find_buckets

from ..datasets import EXACT, PAIRS, clustered, reachable
from ..fairness import true_distances

WIDTH = 60


def at_distance(metric, distance, n, rng):
    """Rows, and for each a query exactly that far away."""
    X, step = rng.normal(size=(2, n, WIDTH))
    if metric in ("euclidean", "manhattan"):
        order = 2 if metric == "euclidean" else 1
        return X, X + distance * step / np.linalg.norm(step, order, axis=1, keepdims=True)
    if metric in ("cosine", "inner_product"):
        X /= np.linalg.norm(X, axis=1, keepdims=True)
        step -= X * (step * X).sum(axis=1, keepdims=True)
        step /= np.linalg.norm(step, axis=1, keepdims=True)
        lengths = rng.uniform(0.9, 1, (n, 1)) if metric == "inner_product" else 1
        cosine = (1 - distance) / lengths
        return X * lengths, cosine * X + np.sqrt(1 - cosine**2) * step
    order = step.argsort(axis=1)
    if metric == "hamming":
        X = rng.integers(3, size=X.shape)
        return X, (X + (order < round(distance * WIDTH))) % 3
    return order < 20, order < round(20 * (1 - distance))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("distance", [0.1, 0.3, 0.8])
@pytest.mark.parametrize(
    ("family", "metric"),
    [
        (PStableLSH(1.0), "euclidean"),
        (PStableLSH(1.0), "manhattan"),
        (SimHashLSH(), "cosine"),
        (MinHashLSH(), "jaccard"),
        (MinHashLSH(n_bits=1), "jaccard"),
        (MinHashLSH(n_bits=3), "jaccard"),
        (BitSamplingLSH(), "hamming"),
    ],
    ids=repr,
)
def test_collisions_are_as_declared(family, metric, distance, container):
    X, queries = at_distance(metric, distance, 20, np.random.default_rng(0))
    np.testing.assert_allclose(np.diag(true_distances(queries, X, metric)), distance)
    X, queries = container(X.astype(float)), container(queries.astype(float))
    sizes = {"n_hashes": 100, "n_tables": 100, "radius": 0.1, "random_state": 0}
    fitted = FairNeighborSampler(metric=metric, backend=family, **sizes).fit(X).backend_
    rates = np.mean(fitted.hash(X) == fitted.hash(queries), axis=1)
    declared = fitted.collision_probability(distance)
    assert abs(rates - declared).max() < 4.5 * np.sqrt(declared * (1 - declared) / 10_000)


@pytest.mark.quick("rotated-cosine-0.95")
@pytest.mark.parametrize("recall", [0.7, 0.95])
@pytest.mark.parametrize(("backend", "metric"), [p for p in PAIRS if p[0] not in EXACT])
def test_rows_at_the_radius_are_reached_as_claimed(backend, metric, recall):
    rng, shortfalls = np.random.default_rng(0), []
    for seed in range(25):
        X, queries = at_distance(metric, 0.3, 200, rng)
        sampler = (
            FairNeighborSampler(
                radius=0.3 + 1e-9, metric=metric, backend=backend, recall=recall
            )
            .set_params(random_state=seed, if_short="pad")
            .fit(X)
        )
        assert sampler.recall_ >= recall
        reached = [i in rows for i, rows in enumerate(reachable(sampler, queries))]
        shortfalls.append(sampler.recall_ - np.mean(reached))
    noise = 3.5 * np.std(shortfalls) / 5
    assert np.mean(shortfalls) < noise
    if sampler.n_tables_:  # LSH's figure is exact; the others' is a lower bound
        assert np.mean(shortfalls) > -noise


def fit_lsh(**parameters):
    X, _ = clustered("euclidean", 1000)
    return FairNeighborSampler(radius=2.0, random_state=0, **parameters).fit(X)


def test_explicit_sizes_win_and_recall_tells_the_truth():
    sampler = fit_lsh(n_hashes=15, n_tables=100, backend=PStableLSH(6.0))
    assert (sampler.n_hashes_, sampler.n_tables_) == (15, 100)
    assert sampler.recall_ == pytest.approx(0.62, abs=0.005)


@pytest.mark.parametrize("given", [{"n_hashes": 6}, {"n_tables": 20}])
def test_the_missing_size_is_derived(given):
    sampler = fit_lsh(**given)
    assert all(getattr(sampler, f"{name}_") == value for name, value in given.items())
    assert sampler.recall_ >= 0.999


def test_more_recall_takes_more_tables():
    assert fit_lsh(n_hashes=6, recall=0.9).n_tables_ < fit_lsh(n_hashes=6).n_tables_


def test_a_recall_of_one_demands_an_exact_backend():
    assert fit_lsh(recall=1.0, strategy="collect").recall_ == 1.0
    with pytest.raises(
        ValueError, match="recall=1 demands an exact backend, and 'pstable'"
    ):
        fit_lsh(recall=1.0, backend="lsh")


@pytest.mark.parametrize("offset", [0, 1e3, 1e7])
def test_far_rows_are_hashed_precisely_enough(offset):
    """Float32 would put a far row and its neighbor in unrelated buckets."""
    X, queries = at_distance("euclidean", 0.3, 400, np.random.default_rng(0))
    X[:100] += offset
    queries[:100] += offset
    sizes = {"n_hashes": 20, "n_tables": 20, "radius": 0.3, "random_state": 0}
    fitted = FairNeighborSampler(**sizes).fit(X).backend_
    rate = np.mean(fitted.hash(X[:100]) == fitted.hash(queries[:100]))
    assert rate == pytest.approx(fitted.collision_probability(0.3), abs=0.01)
    assert fitted.hash(X).dtype == (np.float64 if offset else np.float32)


@pytest.mark.parametrize("n_codes", [1, 3, 5000, 2**32])
def test_every_code_finds_its_bucket(n_codes):
    rng = np.random.default_rng(0)
    codes = (mix_bits(rng.integers(n_codes, size=(4000, 7), dtype="u8")) >> 32).astype(
        "u4"
    )
    codes[:2] = [[0], [2**32 - 1]]
    keys, family = fill_tables(codes[:3000].copy())
    buckets = find_buckets(keys, codes)
    assert (buckets[:3000].ravel() == family.row_sets).all()
    known = np.column_stack([np.isin(own[3000:], own[:3000]) for own in codes.T])
    assert ((buckets[3000:] < len(keys)) == known).all()


def test_a_radius_just_below_disjoint_sets_needs_no_huge_tables():
    X = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 1]])
    sampler = FairNeighborSampler(2, radius=1 - 1e-6, metric="jaccard", backend="minhash")
    assert sampler.fit(X).n_tables_ == 1
    assert sorted(sampler.sample_neighbors(X[:1])[1][0]) == [0, 1]
