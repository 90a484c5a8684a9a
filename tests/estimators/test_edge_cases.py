"""Small inputs of the kinds that break neighbor libraries, on every backend."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import pairwise_distances

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler

from ..datasets import (
    CONTAINERS,
    EXACT,
    PAIRS,
    SURE,
    clustered,
    forced,
    pairs_for,
    reachable,
)
from ..fairness import assert_fair, repeated, true_distances

every_pair = pytest.mark.parametrize(("backend", "metric"), PAIRS)
any_container = pytest.mark.parametrize("container", CONTAINERS)


def on(*metrics):
    return pytest.mark.parametrize(("backend", "metric"), pairs_for(*metrics))


@on("euclidean", "manhattan")
def test_the_boundary_is_inside(backend, metric):
    assert reachable(forced(backend, metric, [[0], [2], [4]], 2), [[0]]) == [[0, 1]]


@on("jaccard")
def test_the_jaccard_boundary_is_inside(backend, metric):
    subset = [[1] * 7 + [0] * 3]
    assert reachable(forced(backend, metric, [[1] * 10], 0.3), subset) == [[0]]
    assert reachable(forced(backend, metric, subset, 0.3), [[1] * 10]) == [[0]]


@pytest.mark.quick(
    "asarray-(tree|sieve|codes)|csr_matrix-(brute|inverted)|float32-brute-e"
)
@every_pair
@pytest.mark.parametrize("container", [*CONTAINERS, np.float32])
def test_a_returned_distance_works_as_a_radius(backend, metric, container):
    X, queries = map(container, clustered(metric))
    distances, rows = forced("brute", metric, X, 1).kneighbors(queries, 8)
    sampler = forced(backend, metric, X, distances.max())
    for radii, wanted in zip(distances.T, rows.T, strict=True):
        drawn = reachable(sampler, queries, radius=radii)
        listed = sampler.radius_neighbors(queries, radii, return_distance=False)
        assert all(row in drawn[i] and row in listed[i] for i, row in enumerate(wanted))


@any_container
@on("euclidean", "manhattan")
def test_large_offsets_do_not_cancel(backend, metric, container):
    X = container([[1e9], [1e9 + 1]])
    assert reachable(forced(backend, metric, X, 0.5), X) == [[0], [1]]


@pytest.mark.quick("(tree|sieve|codes).*asarray|(brute|inverted).*csr")
@any_container
@on("euclidean", "manhattan", "cosine", "jaccard", "hamming")
def test_a_row_is_at_exactly_zero_from_itself(backend, metric, container):
    X = container(clustered(metric)[0] * 0.1)
    distances, _ = forced(backend, metric, X, 0).sample_neighbors(X, 1)
    assert (distances == 0).all()


@any_container
@on("cosine", "jaccard", "inner_product")
def test_zero_rows(backend, metric, container):
    X = np.array([[0.0, 0, 0], [1, 1, 0], [0, 0, 0], [0, 1, 1], [-1, -1, 0]])
    if metric == "inner_product":
        expected = 1 - X @ X.T
    else:
        expected = pairwise_distances(
            X != 0 if metric == "jaccard" else X,
            X != 0 if metric == "jaccard" else X.copy(),
            metric,
        )
    for radius in 0.1, 0.9, 1.0:
        sampler = forced(backend, metric, container(X), radius)
        balls = [np.flatnonzero(row <= radius + 1e-12).tolist() for row in expected]
        assert reachable(sampler, container(X)) == balls
    np.testing.assert_allclose(
        sampler.kneighbors(container(X))[0], np.sort(expected), atol=1e-12
    )


@any_container
@every_pair
def test_nothing_but_zeros(backend, metric, container):
    X = container(np.zeros((3, 2)))
    assert reachable(forced(backend, metric, X, "auto"), X) == [[0, 1, 2]] * 3


@any_container
@on("hamming", "jaccard")
def test_values_count_for_hamming_and_not_for_jaccard(backend, metric, container):
    expected = {"hamming": 0.25, "jaccard": 0.0}[metric]
    sampler = forced(backend, metric, container([[1, 2, 0, 0]]), expected)
    assert sampler.sample_neighbors([[1, 3, 0, 0]], 1)[0].tolist() == [[expected]]


@any_container
@on("inner_product")
def test_inner_products_are_not_normalized(backend, metric, container):
    X, query = container([[3.0, 4], [6, 8]]), container([[1.0, 0]])
    sampler = forced(backend, metric, X, -3)
    assert sampler.kneighbors(query, 2)[0].tolist() == [[-5, -2]]
    assert reachable(sampler, query) == [[1]]
    assert (X.sum(), query.sum()) == (21, 1)


@pytest.mark.quick("(tree|sieve|pstable|brute)-euclidean")
@every_pair
def test_many_copies_do_not_crowd_out_another_row(backend, metric):
    X = np.array([[1.0, 1, 1, 1, 7]] * 300 + [[1, 1, 1, 0, 7], [0, 0, -9, 0, 0]])
    radius = true_distances(X[:1], X[300:301], metric)[0, 0] + 1e-9
    draws = forced(backend, metric, X, radius).sample_neighbors(
        repeated(X, 5000), 150, False
    )
    assert_fair(draws, np.arange(301))


@every_pair
@pytest.mark.parametrize("n", [1, 200])
def test_tuning_survives_zero_spread(backend, metric, n):
    X = np.full((n, 3), 0.5 if n > 1 else 1.0)
    sampler = forced(backend, metric, X, "auto")
    assert reachable(sampler, X[:1]) == [list(range(n))]


@every_pair
def test_a_training_row_never_gets_itself(backend, metric):
    X = np.array([[7.0, 0], [7, 0], [7, 0], [0, 9]])
    sampler = forced(backend, metric, X, true_distances(X, X, metric)[0, 1] + 0.01)
    draws = sampler.sample_neighbors(None, 5000, False, replace=True)
    for row, others in enumerate([[1, 2], [0, 2], [0, 1]]):
        assert_fair(draws[row], others)
    assert (draws[3] == -1).all()


@pytest.mark.quick("(tree|sieve|pstable|brute)-euclidean|(rotated|inverted)-cosine")
@every_pair
def test_a_radius_far_from_the_fitted_one(backend, metric):
    X, queries = clustered(metric)
    distances = true_distances(queries, X, metric)
    sampler = forced(backend, metric, X, np.quantile(distances, 0.01), recall=0.9)
    widest = {"jaccard": 1, "hamming": 1, "cosine": 2}.get(metric, 100)
    for radius in widest, np.inf:
        assert reachable(sampler, queries, radius=radius) == [list(range(300))] * 5
        assert (
            reachable(forced(backend, metric, X, radius), queries)
            == [list(range(300))] * 5
        )
    at_zero = [np.flatnonzero(row <= 0).tolist() for row in distances]
    assert reachable(forced(backend, metric, X, 0), queries) == at_zero


@pytest.mark.exhaustive
@pytest.mark.parametrize("size", [1, 2])
@on("euclidean")
def test_a_dead_heat_is_won_half_the_time(backend, metric, size):
    wins = np.zeros(2)
    for seed in range(300):
        model = FairKNNClassifier(
            size, radius=1, backend=backend, random_state=seed, n_tables=8
        )
        model.fit([[-1], [1]], [0, 1])
        wins += model.predict([[0]])[0], model.kneighbors([[0]], 1)[1][0, 0]
    assert (abs(wins - 150) < 33).all()


@on("euclidean")
@pytest.mark.parametrize("policy", ["pad", "nearest"])
def test_empty_short_and_exact_in_one_batch(backend, metric, policy):
    if policy == "nearest" and backend not in ["auto", *EXACT]:
        policy = "pad"  # The rows that a named index finds are not topped up.
    X, queries = [[0], [1], [10], [20]], [[50], [10.5], [1]]
    settings = {"radius": 2, "weights": "distance", "backend": backend, "recall": SURE}
    settings |= {"if_short": policy, "random_state": 0}
    model = FairKNNClassifier(2, outlier_label=0, **settings).fit(X, [0, 1, 2, 3])
    expected = {
        "pad": [[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0]],
        "nearest": [[0, 0, 3 / 7, 4 / 7], [0, 0, 0.95, 0.05], [0, 1, 0, 0]],
    }
    assert model.predict_proba(queries)[0].tolist() == [1, 0, 0, 0]
    if policy == "nearest":  # Without a label for it, the empty ball is filled too.
        model.set_params(outlier_label=None).fit(X, [0, 1, 2, 3])
    shares = model.predict_proba(queries)
    if policy == "nearest":  # rows 1 and 3 are equally far from the second query
        shares[1, 3] += shares[1, 1]
        shares[1, 1] = 0
    np.testing.assert_allclose(shares, expected[policy])
    means = FairKNNRegressor(2, **settings).fit(X, [0, 1, 2, 1e9]).predict(queries)
    assert means[2] == 1
    assert policy == "nearest" or means[1] == 2


def messy_csr(X):
    """Reversed columns, each entry split in two, stored zeros and 64-bit indices."""
    n, width = X.shape
    columns = np.tile(np.arange(width)[::-1], 2 * n)
    data = np.hstack([X[:, ::-1] - 1, np.ones(X.shape)]).ravel()
    matrix = sparse.csr_matrix((data, columns, np.arange(n + 1) * 2 * width), X.shape)
    matrix.indices = matrix.indices.astype(np.int64)
    matrix.indptr = matrix.indptr.astype(np.int64)
    return matrix


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


FORMS = {
    "list": np.ndarray.tolist,
    "nullable": lambda X: pd.DataFrame(X).astype("Int64"),
    "mixed": lambda X: pd.DataFrame(X).astype({0: "uint8", 1: "Float32", 2: "int16"}),
    "uint8": np.uint8,
    "float16": np.float16,
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "csr": messy_csr,
    "csc": lambda X: sparse.csc_array(X.astype(np.uint8)),
    "coo": lambda X: messy_csr(X).tocoo(),
}


@pytest.mark.quick("brute-euclidean|inverted-jaccard")
@every_pair
def test_every_form_of_one_matrix_gives_the_same_neighbors(backend, metric):
    rng = np.random.default_rng(0)
    values = rng.choice([0.0, 0, 3, 250], (40, 6))
    for X, forms in (values, FORMS), (np.sign(values), {"bool": np.bool_}):
        distances = true_distances(X, X, metric)
        radius = np.quantile(distances, 0.2) + 1e-6
        expected = [np.flatnonzero(row).tolist() for row in distances <= radius]
        plain = forced(backend, metric, X, radius)
        for name, form in forms.items():
            assert reachable(plain, form(X)) == expected, name
            assert reachable(forced(backend, metric, form(X), radius), X) == expected, (
                name
            )


def test_sparse_input_is_not_changed_and_does_not_wrap():
    X = messy_csr(np.array([[0.0, 2], [3, 0]]))
    before = X.data.copy(), X.indices.copy()
    FairNeighborSampler(1, metric="jaccard", radius=1).fit(X).sample_neighbors(X)
    assert (X.data == before[0]).all()
    assert (X.indices == before[1]).all()
    twice = sparse.coo_matrix((np.uint8([200, 200]), ([0, 0], [0, 0])), (1, 1))
    assert FairNeighborSampler(1).fit(twice).kneighbors([[0]])[0].tolist() == [[400]]


def test_named_columns_raise_no_warning_from_within():
    frame = pd.DataFrame(clustered("euclidean")[0]).add_prefix("x")
    model = FairKNNClassifier().fit(frame, np.arange(300) % 2)
    assert model.predict(frame).shape == model.predict(None).shape == (300,)
    assert FairNeighborSampler().fit_transform(frame).shape == (300, 300)


def peak_memory(function):
    function()  # compiling takes memory of its own
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.quick("brute|inverted|minhash")
@every_pair
def test_column_numbers_near_two_to_the_31(backend, metric):
    X, queries = (sparse.csr_matrix(rows) for rows in clustered("jaccard"))
    width = 2**31 + 12

    def widened(rows):
        arrays = rows.data, rows.indices.astype(np.int64) + width - 24, rows.indptr
        return sparse.csr_matrix(arrays, (rows.shape[0], width))

    distances = true_distances(queries, X, metric)
    radius = np.quantile(distances, 0.05) + 1e-6
    expected = [np.flatnonzero(row).tolist() for row in distances <= radius]

    def check():
        scaled = radius * 24 / width if metric == "hamming" else radius
        assert (
            reachable(forced(backend, metric, widened(X), scaled), widened(queries))
            == expected
        )

    if backend == "bits":
        with pytest.raises(ValueError, match=r"2,147,483,660 columns\. Choose one of"):
            check()
    else:
        assert peak_memory(check) < 2**26


def test_memory_for_a_prediction_ignores_the_number_of_classes():
    X, y = np.arange(9000.0)[:, None], np.arange(9000) // 3
    model = FairKNNClassifier(3, radius=1, backend="brute").fit(X, y)
    assert peak_memory(lambda: model.predict(X[1::3])) < 2**23  # all the shares: 69 MiB
    assert (model.predict(X[1::3]) == np.arange(3000)).all()


def test_minhash_collisions_with_huge_column_numbers():
    columns = 2**31 - 1 + np.r_[-10:10, -5:15] * np.int64(1)
    X = sparse.csr_matrix((np.ones(40), columns, [0, 20, 40]), (2, 2**32))
    family = forced("minhash", "jaccard", X, 0.1, n_hashes=100, n_tables=100).backend_
    assert np.mean(np.equal(*family.hash(X))) == pytest.approx(15 / 25, abs=0.02)


@on("euclidean")
@pytest.mark.parametrize(("shift", "size"), [(0, 1), (100, 0)])
def test_equal_balls_still_come_as_object_arrays(backend, metric, shift, size):
    sampler = forced(backend, metric, [[0], [5], [10]], 1)
    distances, rows = sampler.radius_neighbors(np.array([[0], [5]]) + shift)
    assert (
        (distances.shape, distances.dtype) == (rows.shape, rows.dtype) == ((2,), object)
    )
    assert [(ball.shape, ball.dtype) for ball in rows] == [((size,), np.intp)] * 2


@on("euclidean")
def test_distance_graphs_keep_their_zeros(backend, metric):
    X = [[1], [1], [1]]
    sampler = forced(backend, metric, X, 1, n_neighbors=2)
    assert sampler.kneighbors_graph(mode="distance").data.tolist() == [0] * 6
    assert sampler.radius_neighbors_graph(mode="distance").data.tolist() == [0] * 6
    assert sampler.transform(X).data.tolist() == [0] * 9


@pytest.mark.quick("tree-euclidean")
@pytest.mark.parametrize(("backend", "metric"), [*PAIRS, ("brute", "chebyshev")])
def test_memory_follows_the_output_and_not_the_balls(backend, metric):
    X = 1 + np.random.default_rng(0).random((20_000, 3)) * 1e-3 * (metric != "hamming")
    sampler = forced(backend, metric, X, 0.1, n_neighbors=1, recall=0.9, n_jobs=2)
    queries = X[:1500] if metric == "chebyshev" else None
    assert (
        peak_memory(lambda: sampler.sample_neighbors(queries)) < 2**28
    )  # the balls: 3 GiB
    assert (sampler.sample_neighbors(X[:100])[1] >= 0).all()


@pytest.mark.parametrize("selection", ["nearest", "fair"])
def test_as_the_neighbors_of_smote(selection):
    # An installed imbalanced-learn may be too old for the installed scikit-learn.
    over_sampling = pytest.importorskip("imblearn.over_sampling", exc_type=ImportError)
    X, y = clustered("euclidean")[0], np.arange(300) < 40
    smote = over_sampling.SMOTE(k_neighbors=FairNeighborSampler(6, selection=selection))
    assert np.bincount(smote.fit_resample(X, y)[1]).tolist() == [260, 260]


def test_small_numpy_integers_do_not_overflow():
    X, _ = clustered("euclidean", 3000)
    small = FairNeighborSampler(np.uint8(26), n_jobs=np.int8(-1), random_state=0).fit(X)
    assert small.radius_ == FairNeighborSampler(26, random_state=0).fit(X).radius_
