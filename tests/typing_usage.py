"""A user's program that mypy must accept. It is type-checked, and never run."""

from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

from skfairnn import (
    FairKNNClassifier,
    FairKNNImputer,
    FairKNNRegressor,
    FairNeighborSampler,
    UnionSampler,
)

Array = NDArray[Any]
Pair = tuple[Array, Array]


class SparseMatrix:
    """Stands for a sparse matrix as SciPy's stubs declare it: it is not array-like."""


class DataFrame:
    """Stands for a typed data frame. Without stubs, pandas' own class would be Any."""


def query(X: NDArray[np.float64], flag: bool) -> None:
    sampler = FairNeighborSampler(n_neighbors=3, radius=1.0).fit(X)
    assert_type(sampler, FairNeighborSampler)

    distances, indices = sampler.sample_neighbors(X)
    print(distances.mean(), indices.ravel())
    sampler.sample_neighbors(X, return_distance=False).ravel()
    assert_type(sampler.sample_neighbors(), Pair)
    assert_type(sampler.sample_neighbors(X, 3, False), Array)
    assert_type(sampler.sample_neighbors(X, return_distance=flag), Array | Pair)

    assert_type(sampler.kneighbors(X), Pair)
    assert_type(sampler.kneighbors(X, return_distance=False), Array)
    assert_type(sampler.kneighbors(X, return_distance=flag), Array | Pair)

    assert_type(sampler.radius_neighbors(X, radius=0.5), Pair)
    assert_type(sampler.radius_neighbors(X, return_distance=False), Array)
    assert_type(sampler.radius_neighbors(X, return_distance=flag), Array | Pair)

    assert_type(sampler.count_neighbors(X), Array)
    assert_type(sampler.count_neighbors(X, return_interval=True), Pair)
    assert_type(sampler.count_neighbors(X, return_interval=flag), Array | Pair)


def predict(X: NDArray[np.float64], y: NDArray[np.int64]) -> None:
    classifier = FairKNNClassifier().fit(X, y)
    print(classifier.predict_proba(X)[:, 1], classifier.classes_.tolist())
    assert_type(classifier.predict(X), Array)
    assert_type(classifier.voters(X), Pair)
    assert_type(classifier.voters(X, return_distance=False), Array)

    regressor = FairKNNRegressor("auto").fit(X, y)
    assert_type(regressor.predict(X), Array)
    assert_type(regressor.predict(X, return_std=True), Pair)
    assert_type(regressor.predict_quantiles(X, [0.05, 0.95]), Array)


def pass_other_containers(X: SparseMatrix | DataFrame, y: list[float]) -> None:
    sampler = FairNeighborSampler().fit(X, y).partial_fit(X)
    assert_type(sampler.sample_neighbors(X), Pair)
    sampler.transform(X).toarray()
    FairKNNClassifier().fit(X, y).predict_proba(X)
    FairKNNRegressor().fit(X, y).predict(X)


def impute(table: DataFrame) -> None:
    imputer = FairKNNImputer().fit([[1, "cat"], [2, None]])
    imputer.transform(table).head()


def sample_from_union() -> None:
    assert_type(UnionSampler().fit([{1, 2}, {2, 3}]).sample([0, 1], size=2), Array)
