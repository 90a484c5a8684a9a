"""Save the fixtures of the current format, and the record of what each holds.

Run ``python -m tests.saved.make`` once for each new format, with the oldest supported
dependencies. Never make the files of a released format again.
"""

import json
import lzma
import pickle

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
from . import cases_jobs, cases_kinds, cases_votes, fixtures
from .contents import contents_of


def case(kind, metric, container=np.asarray, **parameters):
    """A fitted estimator in two parts."""
    X, _ = clustered(metric, 70, 6)
    y = np.arange(70) % 3
    estimator = kind(3, metric=metric, neighborhood_size=8, random_state=0, **parameters)
    for rows in np.s_[:64], np.s_[64:]:
        estimator.partial_fit(container(X[rows]), y[rows])
    return estimator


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


def save_all(version):
    record = {}
    for folder, named_contents in {
        f"v{version}": cases(),
        f"predictions/v{version}": cases_votes.cases(),
        f"jobs/v{version}": cases_jobs.cases(),
        f"kinds/v{version}": cases_kinds.cases(),
    }.items():
        (fixtures.FOLDER / folder).mkdir()
        for name, content in named_contents:
            path = f"{folder}/{name}.pickle.xz"
            # The record is of the estimator in memory, so it owes nothing to the loader.
            record[path] = fixtures.plain(contents_of(fixtures.estimator_in(content)))
            (fixtures.FOLDER / path).write_bytes(lzma.compress(pickle.dumps(content, 4)))
    text = json.dumps(record, indent=1).encode()
    (fixtures.FOLDER / f"contents-{version}.json.xz").write_bytes(lzma.compress(text))


if __name__ == "__main__":
    save_all(FORMAT_VERSION)
