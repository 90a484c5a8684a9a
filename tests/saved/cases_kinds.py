"""Estimators to save, with column names, metrics that have parameters, and odd pasts."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import distance

from examples.own_family import GridLSH
from examples.own_strategy import Shuffle
from skfairnn import (
    FairKNNClassifier,
    FairKNNImputer,
    FairKNNRegressor,
    FairNeighborSampler,
    RelevanceScaler,
)
from skfairnn.backends import PStableLSH

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 3)) * [1, 5, 0.2]
FRAME = pd.DataFrame(X, columns=["age", "weight", "dose"])
NAMES = np.array(["ash", "birch", "cedar"])[np.arange(90) % 3]
TARGETS = X[:, 0] + RNG.normal(size=90)


def sampler(**parameters):
    return FairNeighborSampler(3, neighborhood_size=8, random_state=0, **parameters)


def with_names_and_metrics():
    yield "names", sampler().fit(FRAME)
    outputs = np.column_stack([NAMES, NAMES[::-1]])
    yield "names_classifier", FairKNNClassifier(random_state=0).fit(FRAME, outputs)
    declared = FairKNNClassifier(random_state=0)
    yield "declared_classes", declared.partial_fit(X, NAMES, [*NAMES[:3], "oak"])
    precision = {"VI": np.linalg.inv(np.cov(X.T))}
    yield "mahalanobis", sampler(metric="mahalanobis", metric_params=precision).fit(X)
    covariance = {"V": np.cov(X.T)}
    yield "covariance", sampler(metric="mahalanobis", metric_params=covariance).fit(X)
    variances = {"V": X.var(axis=0)}
    yield "seuclidean", sampler(metric="seuclidean", metric_params=variances).fit(X)
    table = distance.cdist(X, X)
    yield "precomputed", sampler(metric="precomputed").fit(table)
    graph = sparse.csr_matrix(np.where(table < 4, table, 0))
    yield "precomputed_graph", sampler(metric="precomputed", radius=2).fit(graph)
    yield "function", sampler(metric=distance.cityblock).fit(X)
    yield "backend_object", sampler(backend=PStableLSH(), n_hashes=2).fit(X)
    own = sampler(metric="manhattan", backend=GridLSH(), strategy=Shuffle(16), n_hashes=2)
    yield "own_classes", own.fit(X)
    changed = FairKNNRegressor(random_state=0).fit(X, TARGETS)
    yield "set_after_fit", changed.set_params(metric="cosine", backend="simhash")
    yield "unfitted", FairKNNClassifier(7, radius=2.0, backend=PStableLSH())


def with_tables():
    yield "names_strata", sampler().fit(FRAME, strata=pd.DataFrame({"tree": NAMES}))
    gappy = FRAME.mask(RNG.random(X.shape) < 0.1)
    imputer = FairKNNImputer(random_state=0, radius="auto")
    yield "names_imputer", imputer.fit(gappy)


def with_removals_and_dates():
    removed = FairKNNClassifier(random_state=0).fit(X, NAMES)
    yield "removed_class", removed.remove(np.flatnonzero(NAMES == "birch"))
    yield "removed_strata", sampler().fit(X, strata=NAMES).remove(range(0, 90, 3))
    yield "removed_all", FairKNNRegressor().fit(X, TARGETS).remove(range(90))
    precomputed = sampler(metric="precomputed").fit(distance.cdist(X, X))
    yield "removed_precomputed", precomputed.remove([1, 50])
    days = np.datetime64("2020-01-01") + np.arange(90)
    with warnings.catch_warnings(action="ignore"):  # It names the unit of the days.
        yield "dates_as_targets", FairKNNRegressor(random_state=0).fit(X, days)
    table = FRAME.assign(tree=pd.Categorical(NAMES), code=["-9", "a", "b"] * 30, day=days)
    table = table.mask(RNG.random(table.shape) < 0.1)
    imputer = FairKNNImputer(random_state=0).set_output(transform="pandas")
    yield "names_predictive", imputer.fit(table).set_params(neighborhood_size=9)


def with_catalogs():
    labelled = sampler().fit(FRAME, labels=NAMES)
    yield "removed_labels", labelled.remove(np.flatnonzero(NAMES == "cedar"))
    items = FRAME.set_axis(pd.Index(range(1090, 1000, -1), name="item"))
    yield "indexed", sampler().fit(items[:60]).partial_fit(items[60:])
    grouped = FairKNNClassifier(random_state=0)
    yield "groups", grouped.fit(FRAME, NAMES, groups=np.arange(90) // 3, labels=NAMES)
    yield "scaler", RelevanceScaler(random_state=0).fit(FRAME, TARGETS)


def with_landmarks():
    rows = RNG.normal(size=(6000, 2)).round(2)
    yield "landmarks", FairNeighborSampler(random_state=0).fit(rows[:2500])
    slid = FairNeighborSampler(random_state=0, copy=False).fit(rows[:3000])
    yield "landmarks_slid", slid.partial_fit(rows[3000:]).remove(range(100, 3500))


def cases():
    yield from with_names_and_metrics()
    yield from with_tables()
    yield from with_removals_and_dates()
    yield from with_catalogs()
    yield from with_landmarks()
