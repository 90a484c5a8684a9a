"""What any release saved opens whole, answers rightly, grows, and can be saved again."""

import pickle
import re
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone, is_classifier
from sklearn.metrics.pairwise import haversine_distances

from skfairnn import FairKNNImputer, RelevanceScaler, UnionSampler
from skfairnn._saving.state import FORMAT_VERSION
from skfairnn.backends._names import BACKENDS

from ..fairness import dense, true_distances
from . import fixtures
from .contents import contents_of, groups_of
from .test_format import assert_public

RECORDED = fixtures.recorded_contents()
QUICK = r"^v\d/(tree|small|union|classifier)|kinds|jobs|removed_small"


def assert_as_recorded(estimator, name):
    recorded = dict(RECORDED[name])
    contents = fixtures.plain(contents_of(estimator))
    assert contents.pop("parameters").items() >= recorded.pop("parameters").items()
    if re.search("v[1-4]/", name):
        contents.pop("since_format_5", None)
        if recorded.get("chosen_size", 0) is None:  # An old rule may now be a number.
            contents["chosen_size"] = None
        if "removed_class" in name:  # A class goes with its last row.
            recorded["classes_"] = fixtures.plain(np.array(["ash", "cedar"]))
    assert contents == recorded


def brute_force_distances(queries, X, metric):
    """The distances under one of the package's metric objects, computed without it."""
    params = metric.params
    if metric.is_precomputed:
        if not sparse.issparse(queries):
            return queries
        return np.where(dense(queries) > 0, dense(queries), np.inf)
    if params.get("packed"):
        queries, X = np.unpackbits(queries, axis=1), np.unpackbits(X, axis=1)
    if metric.name == "haversine":
        return haversine_distances(queries, X)
    if metric.name == "caliper":
        differences = X[None] - queries[:, None]
        widths = np.where(differences < 0, *params["widths"].T)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.nan_to_num(abs(differences) / widths, posinf=np.inf).max(axis=2)
    options = {key: params[key] for key in params.keys() & {"p", "V", "VI"}}
    if options or callable(metric.name):
        return cdist(dense(queries), dense(X), metric.name, **options)
    return true_distances(queries, X, metric.name)


def assert_answers_as_brute_force(estimator):
    index = estimator._index
    active = index.active_rows()
    indices = index.indices_of(active)
    X = index.rows()[active]
    queries = X[::7][:12] if len(active) else index.rows()
    distances = brute_force_distances(queries, X, index.metric)
    options = {}
    if "strata" in estimator._catalog.codebooks:
        strata = np.array(
            groups_of(
                estimator._catalog.codebooks["strata"], index.codes().strata[active]
            ),
            "O",
        )
        options["strata"] = strata[::7][:12]
        distances[(options["strata"][:, None] != strata).any(axis=2)] = np.inf
    if index.metric.is_precomputed and index.has_removed_rows:
        queries = np.zeros((len(queries), index.n_indices))
        queries[:, indices] = distances

    radius = index.radius
    estimator.set_params(if_short="pad")
    found, drawn = estimator.sample_neighbors(
        queries, index.n_indices, radius=radius, **options
    )
    n_neighbors = 0
    n_missed = 0
    for i, query_distances in enumerate(distances):
        rows = np.searchsorted(indices, drawn[i, drawn[i] >= 0])
        np.testing.assert_allclose(
            found[i, : len(rows)], query_distances[rows], atol=1e-6
        )
        assert (query_distances[rows] <= radius + 1e-6).all()
        ball = np.flatnonzero(query_distances < radius - 1e-6)
        n_neighbors += len(ball)
        n_missed += len(np.setdiff1d(ball, rows))
    assert n_missed <= 2 * (1 - estimator.recall_) * n_neighbors
    if not len(active):
        return

    nearest, _ = estimator.kneighbors(queries, 1, **options)
    np.testing.assert_allclose(nearest[:, 0], distances.min(axis=1), atol=1e-6)
    if hasattr(estimator, "predict"):
        assert_predicts_from_its_voters(estimator, queries)


def assert_predicts_from_its_voters(model, queries):
    index = model._index
    predictions = model.predict(queries).reshape(queries.shape[0], -1)
    for prediction, voters in zip(predictions, model.voters(queries)[1], strict=True):
        targets = index.targets.take(index.positions_of(voters[voters >= 0]))
        if is_classifier(model):
            assert (targets == prediction).any(axis=0).all()
        else:
            assert targets.min() - 1e-9 <= prediction[0] <= targets.max() + 1e-9


def assert_takes_more_rows(estimator):
    index = estimator._index
    n_indices = estimator.n_samples_fit_
    row = index.rows()[:1]
    tags = {
        name: np.array(groups_of(codebook, getattr(index.codes(), name)[:1]), object)
        for name, codebook in estimator._catalog.codebooks.items()
        if codebook.n_groups
    }
    y = None
    if hasattr(estimator, "predict"):
        y = index.targets.take(np.arange(1)).reshape(1, *estimator._target_shape)
        for dtype, _ in getattr(estimator, "_target_time_units", {}).values():
            y = y.astype(np.int64).astype(dtype)
    estimator.remove(index.indices_of(np.arange(1)))
    estimator.partial_fit(row, y, **tags)
    tags.pop("labels", None)
    tags.pop("groups", None)
    drawn = estimator.sample_neighbors(row, n_indices + 1, radius=np.inf, **tags)[1]
    assert n_indices in drawn
    assert index.indices_of(np.arange(1))[0] not in drawn


def assert_fills_from_its_table(imputer, name):
    content = pickle.loads(fixtures.saved_bytes(name))
    if isinstance(content, tuple):
        table = content[1]["X"]
    else:
        table = pd.DataFrame(np.nan, range(9), imputer.feature_names_in_)
    filled = np.asarray(imputer.transform(table))
    table = np.asarray(table)
    is_missing = pd.isna(table) | (table.astype(object) == "?")
    assert (filled[:, : table.shape[1]][~is_missing] == table[~is_missing]).all()
    for j in range(table.shape[1]):
        if imputer._chain:
            donated = imputer._chain.variables[j].values
        else:
            donated = imputer._index.rows()[:, j]
        assert np.isin(filled[is_missing[:, j], j].astype(donated.dtype), donated).all()


def assert_works(estimator, name):
    if isinstance(estimator, UnionSampler):
        assert sorted(estimator.sample([0, 1], 9, replace=False)) == [1, 2, 3]
    elif isinstance(estimator, FairKNNImputer):
        assert_fills_from_its_table(estimator, name)
    elif isinstance(estimator, RelevanceScaler):
        row = [estimator.mean_ + estimator.scale_]
        scaled = estimator.transform(
            pd.DataFrame(row, columns=estimator.feature_names_in_)
        )
        np.testing.assert_allclose(scaled, 1)
    elif "unfitted" in name:
        assert estimator.fit(np.eye(9), range(9)).predict(np.eye(9)).shape == (9,)
    else:
        with warnings.catch_warnings():
            # The stored rows have lost their names, and their dates are numbers.
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            vars(estimator).pop("_time_units", None)
            assert_answers_as_brute_force(estimator)
            if not estimator._pairwise:
                assert_takes_more_rows(estimator)


@pytest.mark.quick(QUICK)
@pytest.mark.parametrize("name", fixtures.NAMES)
def test_a_fixture_opens_whole_and_works(name, tmp_path):
    estimator = fixtures.load(name)
    assert_as_recorded(estimator, name)
    assert fixtures.plain(clone(estimator)) == fixtures.plain(estimator)
    assert_public(estimator)

    joblib.dump(estimator, tmp_path / "again")
    saved_again = joblib.load(tmp_path / "again", mmap_mode="r")
    assert_as_recorded(saved_again, name)
    assert_works(estimator, name)
    assert_works(saved_again, name)


def test_every_fixture_is_in_the_record():
    assert sorted(RECORDED) == fixtures.NAMES


@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_a_format_has_a_file_for_each_backend(version):
    saved = {path.name.split(".")[0] for path in fixtures.FOLDER.glob(f"v{version}/*")}
    assert saved >= set(BACKENDS) - ({"bits"} if version == 3 else set())


def test_a_parameter_that_came_later_does_what_the_old_model_did():
    assert fixtures.load("jobs/v2/imputer_small.pickle.xz").method == "distance"
    assert fixtures.load("v1/classifier.pickle.gz").class_weight is None
    assert fixtures.load("v4/tree.pickle.gz").copy is False
    assert fixtures.load("v4/classifier.pickle.gz").copy is True  # Its rows are sparse.


def test_a_predictor_of_format_1_keeps_its_wider_neighborhood():
    model = fixtures.load("kinds/v1/names_classifier.pickle.xz")
    assert model.neighborhood_size_ == 5  # It was a fiftieth of the rows, but at least k.


def test_a_declared_class_stays_and_a_removed_one_goes():
    declared = fixtures.load("kinds/v3/declared_classes.pickle.xz").remove(
        range(0, 90, 3)
    )
    assert declared.classes_.tolist() == ["birch", "cedar", "oak"]
    removed = fixtures.load("kinds/v4/removed_class.pickle.xz")
    assert b"birch" not in pickle.dumps(removed).replace(b"\0", b"")


def test_the_saved_hashes_of_a_pandas_index_still_tell_its_order():
    sampler = fixtures.load("kinds/v5/indexed.pickle.xz")
    query = pd.DataFrame(0.0, [0], sampler.feature_names_in_)
    weights = pd.Series(1.0, range(1090, 1000, -1))
    assert sampler.sample_neighbors(query, weights=weights)[1].shape == (1, 3)
    with pytest.raises(ValueError, match="in another order"):
        sampler.sample_neighbors(query, weights=weights.sort_index())
