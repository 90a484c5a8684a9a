"""What a saved file may name, and how it opens."""

import copy
import importlib
import io
import pickle
import threading
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from examples.own_family import GridLSH
from examples.own_strategy import Shuffle
from skfairnn import (
    FairKNNClassifier,
    FairKNNImputer,
    FairKNNRegressor,
    FairNeighborSampler,
    UnionSampler,
)
from skfairnn._estimators.state import restore
from skfairnn._saving import state
from skfairnn.backends import MinHashLSH
from skfairnn.strategies._names import STRATEGIES

from ..datasets import (
    CONTAINERS,
    EACH_BACKEND,
    EXACT,
    clustered,
    forced,
    reachable,
    scene,
    without_buffer,
)
from ..scripts import run
from . import fixtures

#: The packages of the objects that the tests pass to estimators.
USERS_PACKAGES = ("examples", "datetime", "scipy.spatial.distance")


def names_in(value):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    return {(module, name) for module, name in named if module.split(".")[0] != "numpy"}


def assert_public(estimator):
    for module, name in names_in(estimator) - {(restore.__module__, "restore")}:
        if not module.startswith(USERS_PACKAGES):
            assert module in ("skfairnn", "skfairnn.backends", "skfairnn.strategies"), (
                name
            )
            assert name in importlib.import_module(module).__all__


def under_another_stamp(estimator, monkeypatch):
    """The estimator as it opens after an upgrade, when its cache cannot be read."""
    with monkeypatch.context() as patch:
        patch.setattr(state, "SOURCE_STAMP", "another")
        saved = pickle.dumps(estimator)
    assert b"skfairnn._" in saved
    # These sources have none of the private modules that the cache names.
    for layer in b"_index", b"_imputation", b"_requests":
        saved = saved.replace(b"skfairnn." + layer, b"skfairnn." + layer.upper())
    return pickle.loads(saved)


def through_a_memory_map(estimator, tmp_path):
    joblib.dump(estimator, tmp_path / "saved")
    return joblib.load(tmp_path / "saved", mmap_mode="r")


def grown_regressor(backend, metric, container=np.asarray, **parameters):
    """A regressor in three parts, whose every row has a target of its own."""
    X, _ = clustered(metric, 3300, 8)
    X = X.round(1)  # Distances tie.
    model = FairKNNRegressor(5, metric=metric, backend=backend, random_state=0)
    model.set_params(neighborhood_size=300, **parameters)
    with without_buffer():
        for rows in np.split(np.arange(3200), [2500, 3100]):
            model.partial_fit(container(X[rows]), rows)
    return model, container(X[3200:])


def votes(model, queries):
    """The answers that are a function of the query."""
    return [model.predict(queries), *model.voters(queries), *model.kneighbors(queries)]


def answers(model, queries):
    return [*votes(model, queries), *model.sample_neighbors(queries)]


def test_a_file_names_only_public_classes_the_loader_and_numpy():
    sampler, query, _ = scene("pstable", "euclidean", strategy="rank_perturbation")
    sampler.sample_neighbors(query)
    assert_public(sampler)
    assert_public(sampler.backend_)
    assert_public(FairNeighborSampler(backend=sampler.backend_))


@pytest.mark.quick("tree-euclidean-asarray|inverted.*csr")
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(("backend", "metric"), [*EACH_BACKEND, ("auto", "euclidean")])
def test_saving_changes_no_answer(backend, metric, container, tmp_path, caplog):
    model, queries = grown_regressor(backend, metric, container)
    answers(model, queries)
    copies = [
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
        through_a_memory_map(model, tmp_path),
    ]
    expected = answers(model, queries)
    for loaded in copies:
        np.testing.assert_equal(answers(loaded, queries), expected)
    assert "built again" not in caplog.text


@pytest.mark.quick("rank_perturbation")
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_saving_changes_no_answer_of_a_strategy(strategy, tmp_path):
    model, queries = grown_regressor("pstable", "euclidean", strategy=strategy)
    answers(model, queries)
    loaded = through_a_memory_map(model, tmp_path)
    np.testing.assert_equal(answers(loaded, queries), answers(model, queries))


@pytest.mark.quick("^(tree|auto-euclidean)")
@pytest.mark.parametrize(
    "removed",
    [range(0, 3200, 7), range(900), range(2600, 2700), range(2100), range(2, 3200)],
    ids=["scattered", "oldest", "later_part", "most", "nearly_all"],
)
@pytest.mark.parametrize(
    ("backend", "metric"),
    [
        *[pair for pair in EACH_BACKEND if pair[0] in EXACT],
        ("auto", "euclidean"),
        ("auto", "correlation"),
    ],
)
def test_saving_changes_no_vote_after_remove(backend, metric, removed, tmp_path):
    model, queries = grown_regressor(backend, metric)
    model.remove(removed).set_params(n_neighbors=2)
    expected = votes(model, queries)
    loaded = through_a_memory_map(model, tmp_path)
    assert loaded._index.n_rows == 3200 - len(removed)
    assert loaded.backend_.name == model.backend_.name
    np.testing.assert_equal(votes(loaded, queries), expected)
    np.testing.assert_equal(votes(model, queries), expected)


def test_queries_do_not_change_the_file():
    model, queries = grown_regressor("tree", "euclidean")
    before = joblib.hash(model)
    votes(model, queries)
    assert joblib.hash(model) == before


@pytest.mark.quick("tree|pstable")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_another_stamp_builds_the_index_again(backend, metric, monkeypatch, caplog):
    sampler, query, ball = scene(backend, metric, strategy="rank_segment")
    loaded = under_another_stamp(sampler, monkeypatch)
    assert caplog.text.count("Save it again") == 1
    for name in "radius_", "recall_", "n_hashes_", "n_tables_":
        assert getattr(loaded, name) == pytest.approx(getattr(sampler, name), abs=1e-5)
    assert loaded.backend_.name == backend
    assert reachable(loaded, query) == [ball.tolist()]
    pickle.loads(pickle.dumps(loaded))
    assert caplog.text.count("Save it again") == 1


def test_another_stamp_keeps_the_votes_of_an_exact_backend(monkeypatch):
    model, queries = grown_regressor("auto", "euclidean")
    loaded = under_another_stamp(model.remove(range(0, 3000, 3)), monkeypatch)
    np.testing.assert_equal(votes(loaded, queries), votes(model, queries))


def test_another_stamp_keeps_a_users_classes(monkeypatch):
    sampler, query, ball = scene(
        GridLSH(), "manhattan", strategy=Shuffle(), recall=0.9999
    )
    assert_public(sampler)
    assert reachable(pickle.loads(pickle.dumps(sampler)), query) == [ball.tolist()]
    assert reachable(under_another_stamp(sampler, monkeypatch), query) == [ball.tolist()]


@pytest.mark.parametrize("method", ["predictive", "distance"])
def test_another_stamp_fits_an_imputer_again(method, monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 3)).cumsum(axis=1), columns=list("abc"))
    if method == "predictive":
        table["kind"] = np.where(table["a"] > 0, "high", "low")
        table["day"] = pd.date_range("2020-01-01", periods=200, tz="UTC")
    table = table.mask(rng.random(table.shape) < 0.05)
    imputer = FairKNNImputer(method=method).set_output(transform="pandas").fit(table)
    filled = under_another_stamp(imputer, monkeypatch).transform(table)
    pd.testing.assert_frame_equal(filled, imputer.transform(table))


def test_another_stamp_indexes_the_sets_of_a_union_again(monkeypatch):
    sampler = UnionSampler("rank", random_state=0).fit([{1, 2}, {2, 3, 4}, set(), {9}])
    loaded = under_another_stamp(sampler, monkeypatch)
    assert (loaded.sample([0, 1], 20) == sampler.sample([0, 1], 20)).all()


def test_a_newer_format_is_refused_before_its_contents_are_read(monkeypatch):
    sampler = FairNeighborSampler().fit([[0.0]])
    with monkeypatch.context() as patch:
        patch.setattr(state, "FORMAT_VERSION", 99)
        saved = pickle.dumps(sampler)
    assert b"ExactDegree" in saved
    with pytest.raises(ValueError, match=r"saved in format 99.*Upgrade skfairnn"):
        pickle.loads(saved.replace(b"ExactDegree", b"LaterDegree"))


@pytest.mark.parametrize("fraction", [0.02, 0.3, 0.7, 0.999])
def test_a_truncated_file_gives_no_estimator(fraction, tmp_path):
    model = FairKNNClassifier().fit(np.eye(50), np.arange(50) % 2)
    saved = pickle.dumps(model)
    with pytest.raises((pickle.UnpicklingError, EOFError)):
        pickle.loads(saved[: int(fraction * len(saved))])

    path = tmp_path / "saved"
    joblib.dump(model, path)
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    for mmap_mode in None, "r":
        with pytest.raises(Exception):  # noqa: B017 - The error depends on the cut.
            joblib.load(path, mmap_mode)


def test_the_rows_are_in_the_file_once(tmp_path):
    X = np.random.default_rng(0).normal(size=(1000, 100))
    joblib.dump(FairNeighborSampler(radius=1).fit(X), tmp_path / "saved")
    assert (tmp_path / "saved").stat().st_size < 1.05 * X.nbytes


def test_a_users_function_is_left_to_the_outer_pickler():
    cloudpickle = pytest.importorskip("cloudpickle")

    class Distance:
        def __init__(self):
            self.lock = threading.Lock()

        def __deepcopy__(self, memo):
            return Distance()

        def __call__(self, a, b):
            return abs(a - b).sum()

    X = np.arange(20.0)[:, None]
    by_lambda = FairNeighborSampler(1, metric=lambda a, b: abs(a - b).sum()).fit(X)
    by_object = FairNeighborSampler(1, metric=Distance()).fit(X)
    for loaded in pickle.loads(cloudpickle.dumps(by_lambda)), copy.deepcopy(by_object):
        assert loaded.kneighbors([[3.2]])[1] == 3


@pytest.mark.exhaustive
def test_format_1_opens_without_csr_matrix():
    script = """
        import lzma, pickle, sys, numpy as np, scipy.sparse, skfairnn
        del scipy.sparse.csr_matrix, scipy.sparse._csr.csr_matrix
        model, queries, _, _ = pickle.loads(lzma.open(sys.argv[1]).read())
        model = pickle.loads(pickle.dumps(model))
        print(type(model.kneighbors_graph(queries)).__name__)
    """
    path = fixtures.FOLDER / "predictions" / "v1" / "inverted.pickle.xz"
    assert run(script, path).split() == ["csr_array"]


@pytest.mark.parametrize(
    "path",
    [
        "_estimators.sampler.FairNeighborSampler",
        "_estimators.classifier.FairKNNClassifier",
        "_estimators.regressor.FairKNNRegressor",
        "_estimators.union.UnionSampler",
        "distributed._sampler.DaskFairNeighborSampler",
        "audit._report.FairnessReport",
        "backends._brute.backend.BruteForce",
        "backends._filters.SphericalFilters",
        "backends._inverted.InvertedIndex",
        "backends._lsh.bit_sampling.BitSamplingLSH",
        "backends._lsh.minhash.MinHashLSH",
        "backends._lsh.pstable.PStableLSH",
        "backends._lsh.simhash.SimHashLSH",
        "backends._sieve.backend.Sieve",
        "backends._sketch.SignSketch",
        "strategies._approx_degree.ApproxDegree",
        "strategies._bucket_uniform.BucketUniform",
        "strategies._bucket_weighted.BucketWeighted",
        "strategies._collect.Collect",
        "strategies._estimated_degree.EstimatedDegree",
        "strategies._exact_degree.ExactDegree",
        "strategies._min_rank.MinRank",
        "strategies._rank_perturbation.RankPerturbation",
        "strategies._rank_segment.RankSegment",
    ],
)
def test_public_classes_keep_their_format_1_paths(path):
    """A grid search's file can name them before the loader has run."""
    if path.startswith("distributed"):
        pytest.importorskip("dask")
    module, _, name = f"skfairnn.{path}".rpartition(".")
    assert pickle.loads(f"c{module}\n{name}\n.".encode()).__name__ == name


@pytest.mark.quick("tree.*asarray")
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_a_memory_map_copies_no_index(backend, metric, container, tmp_path):
    X = container(clustered(metric, 60_000, 8)[0])
    sampler = forced(backend, metric, X, 0.01, recall=0.5, strategy="rank")
    joblib.dump(sampler, tmp_path / "saved")
    tracemalloc.start()
    loaded = joblib.load(tmp_path / "saved", mmap_mode="r")
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 2 * 60_000  # no array has less than four bytes a row
    assert reachable(loaded, X[:3]) == reachable(sampler, X[:3])


def test_users_code_still_gets_sparse_matrices():
    seen = set()

    class Spy(MinHashLSH):
        def hash(self, X):
            seen.add(type(X))
            return super().hash(X)

    def metric(a, b):
        seen.update([type(a), type(b)])
        return abs(a - b).sum()

    X = sparse.csr_array(np.eye(4))
    FairKNNRegressor(1, metric="jaccard", backend=Spy()).fit(X, range(4)).predict(X)
    seen.add(type(FairNeighborSampler(1, metric=metric).fit(X).kneighbors_graph(X)))
    assert seen == {sparse.csr_matrix}
