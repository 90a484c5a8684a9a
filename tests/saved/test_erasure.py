"""No saved file holds anything of a removed row."""

import io
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler

from ..datasets import CONTAINERS, EACH_BACKEND, clustered, without_buffer

N_ROWS = 3000
BATCHES = np.split(np.arange(N_ROWS), [2400, 2900])
#: Each removes too few rows for memory to be freed, except the last two.
REMOVALS = {
    "first_part": [0],
    "later_part": [2500],
    "most": range(100, N_ROWS),
    "all": range(N_ROWS),
}


def saved_bytes(estimator):
    file = io.BytesIO()
    joblib.dump(estimator, file)
    return file.getvalue() + pickle.dumps(estimator)


def holds_text(saved, text):
    return text.encode() in saved or text.encode("utf-32-le") in saved


def holds_number(saved, number):
    return np.float64(number).tobytes() in saved


def fitted(kind, X, y, names, container=np.asarray, **parameters):
    """An estimator in three parts. The names are its labels, and its strata or groups."""
    model = kind(random_state=0, **parameters)
    with without_buffer():
        for rows in BATCHES:
            strata = {"strata" if kind is FairNeighborSampler else "groups": names[rows]}
            model.partial_fit(container(X[rows]), y[rows], labels=names[rows], **strata)
    return model


@pytest.mark.quick("^(tree|auto).*asarray")
@pytest.mark.parametrize("removal", REMOVALS)
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(("backend", "metric"), [*EACH_BACKEND, ("auto", "euclidean")])
def test_values_targets_and_labels_are_gone(backend, metric, container, removal):
    removed = REMOVALS[removal]
    row = removed[-1] if removal == "most" else removed[0]
    X, _ = clustered(metric, N_ROWS, 8)
    X[row] = secrets = 1 + np.random.default_rng(0).random(8)
    numbers = np.arange(N_ROWS) % 3 * 1.0
    numbers[row] = 1234.56789
    names = np.array(["ash", "birch", "chestnut"])[np.arange(N_ROWS) % 3]
    names[row] = "rosewood"

    settings = {"backend": backend, "metric": metric, "radius": 0.3, "recall": 0.9}
    for kind, y in [
        (FairNeighborSampler, numbers),
        (FairKNNRegressor, numbers),
        (FairKNNClassifier, names),
    ]:
        model = fitted(kind, X, y, names, container, **settings)
        before = saved_bytes(model)
        if metric != "jaccard":  # That metric stores only which values are not 0.
            assert all(holds_number(before, value) for value in secrets)
        assert holds_number(before, numbers[row]) == (kind is FairKNNRegressor)
        assert holds_text(before, "rosewood")

        after = saved_bytes(model.remove(removed))
        assert not any(holds_number(after, value) for value in [*secrets, numbers[row]])
        assert not holds_text(after, "rosewood")


@pytest.mark.quick("^(tree|auto-euclidean).*asarray")
@pytest.mark.parametrize("removal", REMOVALS)
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(("backend", "metric"), [*EACH_BACKEND, ("auto", "euclidean")])
def test_the_file_does_not_depend_on_a_removed_row(backend, metric, container, removal):
    """So it holds no code, hash, center or bounding box that was made from the row."""
    removed = list(REMOVALS[removal])
    X, _ = clustered(metric, N_ROWS, 8)
    other_X = X.copy()
    other_X[removed] = 1 - X[removed]
    y = np.arange(N_ROWS) * 1.0
    other_y = y.copy()
    other_y[removed] += 0.5

    names = np.zeros(N_ROWS, int)
    settings = {"backend": backend, "metric": metric, "radius": 0.3}
    settings |= {} if backend == "auto" else {"n_hashes": 4, "n_tables": 3}
    files = [
        saved_bytes(
            fitted(FairKNNRegressor, *data, names, container, **settings).remove(removed)
        )
        for data in [(X, y), (other_X, other_y)]
    ]
    assert files[0] == files[1]


@pytest.mark.parametrize("container", CONTAINERS)
def test_precomputed_distances_lose_a_row_and_a_column(container):
    X = np.random.default_rng(0).normal(size=(40, 2))
    distances = cdist(X, X) + 1
    sampler = FairNeighborSampler(3, radius=9, metric="precomputed")
    sampler.fit(container(distances)).remove([7, 20])
    saved = saved_bytes(sampler)
    assert holds_number(saved, distances[0, 1])
    assert not any(holds_number(saved, value) for value in np.delete(distances[7], 7))

    expected = np.argsort(np.where(np.isin(range(40), [7, 20]), 99, distances))[:, :3]
    for each in sampler, pickle.loads(pickle.dumps(sampler)):
        assert (each.kneighbors(container(distances))[1] == expected).all()
    assert not sampler.remove(range(40)).count_neighbors(container(distances)).any()
    assert sparse.issparse(
        pickle.loads(pickle.dumps(sampler)).radius_neighbors_graph(distances)
    )


def test_a_class_goes_with_its_last_row_unless_it_was_declared():
    X = np.arange(12.0)[:, None]
    y = np.repeat(["ash", "birch", "cedar"], 4)
    model = FairKNNClassifier(2, radius=3, class_weight="balanced").fit(X, y)
    assert model.remove(range(8, 12)).classes_.tolist() == ["ash", "birch"]
    assert model.predict_proba([[20]]).tolist() == [[0, 1]]
    assert model.partial_fit([[20]], ["alder"]).classes_.tolist() == [
        "alder",
        "ash",
        "birch",
    ]

    model = FairKNNClassifier(2, radius=3).partial_fit(X, y, classes=np.unique(y))
    assert model.remove(range(8, 12)).predict_proba([[20]]).tolist() == [[0, 1, 0]]


@pytest.mark.parametrize("dtype", [str, object])
def test_a_classifier_without_any_row(dtype):
    X = np.arange(4.0)[:, None]
    y = np.array(["a", "a", "b", "b"], dtype)
    model = (
        FairKNNClassifier(1, radius=1, outlier_label="none").fit(X, y).remove(range(4))
    )
    model = pickle.loads(pickle.dumps(model))
    assert model.predict(X[:1]).tolist() == ["none"]
    assert model.partial_fit([[9]], y[:1]).predict([[9], [0]]).tolist() == ["a", "none"]
    assert model.kneighbors([[0]])[1] == 4


def test_the_dtype_of_the_classes_does_not_tell_the_length_of_a_removed_one():
    X = np.arange(4.0)[:, None]
    files = [
        saved_bytes(FairKNNClassifier(1, radius=1, random_state=0).fit(X, y).remove([3]))
        for y in (["no", "yes", "no", last] for last in ("maybe", "ask again later"))
    ]
    assert files[0] == files[1]


@pytest.mark.parametrize("n_removed", [1, 3])
def test_a_label_of_the_pandas_index_leaves_no_trace(n_removed):
    def saved(last_label):
        table = pd.DataFrame(np.eye(4), index=[10, 11, 12, last_label])
        sampler = FairNeighborSampler(radius=1, random_state=0).fit(table)
        return pickle.dumps(sampler.remove(range(4 - n_removed, 4)))

    assert saved(777) == saved(778)
