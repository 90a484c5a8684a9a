"""What a saved file may name, and how it opens."""

import gzip
import importlib
import io
import pickle
import tracemalloc
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy import sparse

from examples.own_family import GridLSH
from examples.own_strategy import Shuffle
from skfairnn import FairKNNRegressor, FairNeighborSampler
from skfairnn._estimators.state import restore
from skfairnn.backends import BruteForce, MinHashLSH, Sieve
from skfairnn.backends._names import BACKENDS

from ..datasets import CONTAINERS, EACH_BACKEND, clustered, forced, reachable, scene
from ..scripts import run
from . import make, test_predictions, test_saved

SMALL = sorted(Path(__file__).parent.glob("v*/*"))


def names_in(value):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    return {(module, name) for module, name in named if module.split(".")[0] != "numpy"}


def assert_public(estimator, own=()):
    for module, name in names_in(estimator) - {(restore.__module__, "restore"), *own}:
        assert module in ("skfairnn", "skfairnn.backends", "skfairnn.strategies"), name
        assert name in importlib.import_module(module).__all__


def first_of(content):
    return content[0] if isinstance(content, tuple) else content


def test_a_new_file_names_only_public_classes_the_loader_and_numpy():
    for _, content in make.cases():
        assert_public(first_of(content))
    sampler, query, _ = scene("pstable", "euclidean", strategy="rank_perturbation")
    sampler.sample_neighbors(query)
    assert_public(sampler)
    assert_public(sampler.backend_)
    assert_public(FairNeighborSampler(backend=MinHashLSH()))


def test_a_users_classes_are_saved_as_they_are():
    sampler, query, ball = scene(GridLSH(), "manhattan", strategy=Shuffle(), recall=0.999)
    assert_public(
        sampler, [(kind.__module__, kind.__name__) for kind in (GridLSH, Shuffle)]
    )
    assert reachable(pickle.loads(pickle.dumps(sampler)), query) == [ball.tolist()]


@pytest.mark.parametrize("path", SMALL, ids=lambda path: path.name)
def test_an_older_format_passes_again_in_the_current_one(path, tmp_path):
    content = pickle.loads(gzip.decompress(path.read_bytes()))
    assert_public(first_of(content))
    (again := tmp_path / path.name).write_bytes(gzip.compress(pickle.dumps(content)))
    test_saved.test_a_saved_estimator_still_works(again)


def test_the_current_format_passes_what_the_older_ones_do(tmp_path):
    for name, content in make.cases():
        (tmp_path / name).write_bytes(gzip.compress(pickle.dumps(content)))
        test_saved.test_a_saved_estimator_still_works(tmp_path / name)


@pytest.mark.quick("tree|small|removed\\.")
@pytest.mark.parametrize("path", test_predictions.FILES, ids=lambda path: path.name)
def test_predictions_survive_saving_again(path, tmp_path):
    joblib.dump(test_predictions.load(path), tmp_path / "again")
    test_predictions.assert_predicts(*joblib.load(tmp_path / "again", mmap_mode="r"))


@pytest.mark.exhaustive
def test_format_1_opens_without_csr_matrix():
    script = """
        import lzma, pickle, sys, numpy as np, scipy.sparse, skfairnn
        del scipy.sparse.csr_matrix, scipy.sparse._csr.csr_matrix
        model, queries, predictions, _ = pickle.loads(lzma.open(sys.argv[1]).read())
        model = pickle.loads(pickle.dumps(model))
        print(np.allclose(model.predict(queries), predictions, rtol=1e-10))
        print(type(model.kneighbors_graph(queries)).__name__)
    """
    path = Path(__file__).parent / "predictions" / "v1" / "inverted.pickle.xz"
    assert run(script, path).split() == ["True", "csr_array"]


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


@pytest.mark.quick("pstable")
@pytest.mark.parametrize("also_brute", [False, True])
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_an_older_layout_is_built_again(backend, metric, also_brute, monkeypatch):
    sampler, query, ball = scene(backend, metric, strategy="rank_segment")
    saved = pickle.dumps(sampler)
    for kind in {BACKENDS[backend], *[BruteForce] * also_brute}:
        monkeypatch.setattr(kind, "_layout", kind._layout + 1)
    loaded = pickle.loads(saved)
    assert loaded.backend_ is loaded._index.parts[0].backend
    assert loaded.backend_.recall_ == sampler.backend_.recall_
    assert reachable(loaded, query) == [ball.tolist()]
    assert (loaded.kneighbors(query)[1] == sampler.kneighbors(query)[1]).all()


def test_a_newer_layout_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Sieve, "_layout", 99)
        saved = pickle.dumps(scene("sieve", "euclidean")[0])
    with pytest.raises(ValueError, match=r"Sieve was saved in layout 99.*Upgrade"):
        pickle.loads(saved)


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
