"""Save one small estimator for each backend, in the current format.

Run ``python -m tests.saved.make`` once for each new format version, with the oldest
supported dependencies. Never regenerate the files of a released version.
"""

import gzip
import pickle
from pathlib import Path

import numpy as np
from scipy import sparse

from skfairnn import (
    FairKNNClassifier,
    FairKNNRegressor,
    FairNeighborSampler,
    UnionSampler,
)
from skfairnn._saving.state import FORMAT_VERSION

from ..datasets import EACH_BACKEND, clustered


def case(kind, metric, container=np.asarray, **parameters):
    """A fitted estimator in two parts, with its rows, queries and predictions."""
    X, queries = clustered(metric, 70, 6)
    y = np.arange(70) % 3
    estimator = kind(3, metric=metric, neighborhood_size=8, random_state=0, **parameters)
    for rows in np.s_[:64], np.s_[64:]:
        estimator.partial_fit(container(X[rows]), y[rows])
    predict = getattr(estimator, "predict", None)
    return estimator, X, queries, predict and predict(queries)


def cases():
    for backend, metric in EACH_BACKEND:
        yield backend, case(FairNeighborSampler, metric, backend=backend, n_hashes=3)
    yield "bytes", case(FairKNNRegressor, "hamming", lambda X: X.astype(np.uint8))
    yield "bits_jaccard", case(FairKNNRegressor, "jaccard")
    yield "small", case(FairKNNRegressor, "euclidean")
    yield "reduced", case(FairNeighborSampler, "correlation")
    yield "delegated", case(FairNeighborSampler, "canberra")
    yield (
        "classifier",
        case(FairKNNClassifier, "manhattan", sparse.csr_matrix, backend="sieve"),
    )
    yield (
        "regressor",
        case(FairKNNRegressor, "euclidean", strategy="rank_segment", n_hashes=3),
    )
    yield "union", UnionSampler("rank", random_state=0).fit([{1, 2}, {2, 3}, {9}])


if __name__ == "__main__":
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    folder.mkdir()
    for name, content in cases():
        (folder / f"{name}.pickle.gz").write_bytes(
            gzip.compress(pickle.dumps(content, 4))
        )
