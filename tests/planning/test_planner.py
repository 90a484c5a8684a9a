import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_iris

from skfairnn import FairKNNRegressor, FairNeighborSampler
from skfairnn._planning.settings import Plan
from skfairnn.backends import BruteForce, RotatedSketch, Sieve

from ..datasets import clustered
from ..fairness import true_distances


def few_axes(n=20_000):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 6)) @ rng.normal(size=(6, 100))


def embeddings():
    rng = np.random.default_rng(0)
    topics = rng.normal(size=(1000, 400))
    return topics[rng.integers(1000, size=12_000)] + 0.8 * rng.normal(size=(12_000, 400))


def no_structure():
    return np.random.default_rng(0).normal(size=(5000, 400))


def word_sets():
    rng = np.random.default_rng(0)
    words = rng.zipf(1.3, (20_000, 20)) % 50_000
    indptr = np.arange(20_001) * 20
    return sparse.csr_matrix(
        (np.ones(words.size), words.ravel(), indptr), (20_000, 50_000)
    )


@pytest.mark.quick("parameters1-sieve|parameters2-codes")
@pytest.mark.parametrize(
    ("make", "parameters", "expected"),
    [
        (lambda: few_axes(200), {}, "brute"),
        (few_axes, {}, "sieve"),
        (no_structure, {"radius": 24}, "codes"),
        (no_structure, {"radius": 380, "metric": "manhattan"}, "brute"),
        (few_axes, {"metric": "canberra"}, "brute"),
        (lambda: np.arange(250_000.0)[:, None], {}, "tree"),
        (lambda: 1.0 * (few_axes()[:, :12] > 0), {}, "tree"),
        (lambda: few_axes()[:, :2] / 9, {"metric": "haversine"}, "tree"),
        (embeddings, {"metric": "cosine", "radius": 0.5}, "rotated"),
        (word_sets, {"metric": "jaccard", "radius": 0.4}, "inverted"),
    ],
)
def test_the_backend_suits_the_data(make, parameters, expected):
    sampler = FairNeighborSampler(random_state=0, **parameters).fit(make())
    assert sampler.backend_.name == expected
    assert sampler.recall_ >= 0.999


@pytest.mark.parametrize(
    ("metric", "n_rows", "expected"),
    [
        ("cosine", 20_000, "sieve"),
        ("hamming", 20_000, "bits"),
        ("hamming", 400_000, "bit_sampling"),
    ],
)
def test_near_duplicates_are_hashed_only_if_exact_search_is_slow(
    metric, n_rows, expected
):
    X = np.random.default_rng(0).standard_normal((n_rows, 64), np.float32)
    sampler = FairNeighborSampler(radius=0.02, metric=metric, random_state=0)
    assert sampler.fit(X > 0 if metric == "hamming" else X).backend_.name == expected


def test_it_never_goes_below_the_recall():
    sampler = FairNeighborSampler(metric="cosine", radius=0.5, recall=1.0, random_state=0)
    assert sampler.fit(embeddings()).recall_ == 1.0


def test_the_plan_does_not_depend_on_threads():
    X = few_axes()
    one, two = (FairNeighborSampler(random_state=0, n_jobs=n).fit(X) for n in (1, 2))
    assert one._index.plans()[0].costs == two._index.plans()[0].costs
    assert one.radius_ == two.radius_


@pytest.mark.parametrize(
    "hint", [{"n_hashes": 4}, {"n_tables": 9}, {"strategy": "collect"}]
)
def test_lsh_settings_select_lsh_where_there_is_a_family(hint):
    X, _ = clustered("euclidean")
    assert FairNeighborSampler(**hint).fit(X).backend_.name == "pstable"
    other = FairNeighborSampler(metric="chebyshev", **hint).fit(X)
    assert (other.backend_.name, other.n_hashes_, other.n_tables_) == (
        "brute",
        None,
        None,
    )


@pytest.mark.parametrize(
    ("parameters", "size"),
    [({"neighborhood_size": 50}, 50), ({"neighborhood_size": 200}, 200)],
)
def test_the_automatic_radius_holds_the_neighborhood(parameters, size):
    sampler = FairNeighborSampler(random_state=0, **parameters).fit(few_axes(5000))
    assert np.median(sampler.count_neighbors(rtol=0)) == pytest.approx(size, rel=0.3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("make", [lambda: load_iris().data, lambda: few_axes(5000) ** 3])
@pytest.mark.parametrize("size", [1, 5, 20])
def test_by_default_every_row_has_enough_neighbors(make, size):
    sampler = FairNeighborSampler(size, random_state=0).fit(X := make())
    counts = sampler.count_neighbors(rtol=0)
    assert counts.min() >= size
    assert np.median(counts) > 0.7 * min(10 * size, len(X) // 50)


def test_a_predictors_neighborhood_is_twice_its_voters():
    X = few_axes(5000)
    radius = FairKNNRegressor(8, random_state=0).fit(X, X[:, 0]).radius_
    counts = FairNeighborSampler(radius=radius).fit(X).count_neighbors(rtol=0)
    assert np.median(counts) == pytest.approx(16, rel=0.3)


def test_rounding_does_not_decide_for_rows_tied_at_an_automatic_radius():
    X = np.arange(500)[:, None] / 10
    sampler = FairNeighborSampler(radius="auto", neighborhood_size=5, random_state=0).fit(
        X
    )
    assert (sampler.count_neighbors(X[3:-3].astype(np.float32)) == 7).all()


def test_a_plan_without_brute_force_can_be_printed():
    plan = Plan(10, BruteForce(), 1.0, None, None, {"bits": 2.0, "bit_sampling": 5.0})
    assert str(plan).endswith("bits 1, bit_sampling 2.5)")


def test_verbose_prints_the_plan(capsys):
    FairNeighborSampler(radius=5, verbose=1, random_state=0).fit(few_axes())
    printed = capsys.readouterr().out
    assert "radius 5, strategy exact_degree" in printed
    assert "20,000 rows: backend sieve, recall 1 (relative costs: brute " in printed


@pytest.mark.parametrize("hint", [{"n_hashes": 4}, {"backend": "sketch"}])
def test_exact_queries_keep_their_index_beside_an_approximate_one(hint):
    X = few_axes(5000)[:, :4]
    sampler = FairNeighborSampler(radius=0.5, **hint).fit(X)
    [part] = sampler._index.parts
    assert (part.backend._is_exact, part.exact_backend.name) == (False, "tree")
    distances = true_distances(X[:9], X, "euclidean")
    np.testing.assert_allclose(sampler.kneighbors(X[:9])[0], np.sort(distances)[:, :5])
    assert (sampler.count_neighbors(X[:9]) == np.sum(distances <= 0.5, axis=1)).all()


def test_the_exact_backend_beside_an_approximate_one_is_chosen_for_listing(monkeypatch):
    """The sieve draws sooner than brute force here, but lists whole balls later."""
    costs = {RotatedSketch: (1, 1), Sieve: (10, 900), BruteForce: (100, 100)}
    for kind, own in costs.items():
        monkeypatch.setattr(
            kind, "_estimate_cost", lambda _, p, own=own: own[p.n_draws > 5]
        )
    part = FairNeighborSampler(radius=24).fit(no_structure())._index.parts[0]
    assert (part.backend.name, part.exact_backend.name) == ("rotated", "brute")
