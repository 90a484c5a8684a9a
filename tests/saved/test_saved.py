"""Estimators saved in any released format must keep opening."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from skfairnn import FairNeighborSampler, UnionSampler
from skfairnn._estimators import state
from skfairnn.backends._names import BACKENDS

from ..datasets import reachable
from ..fairness import true_distances

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("path", sorted(FOLDER.glob("v*/*")), ids=lambda path: path.name)
def test_a_saved_estimator_still_works(path):
    content = pickle.loads(gzip.decompress(path.read_bytes()))
    if isinstance(content, UnionSampler):
        assert sorted(content.sample([0, 1], 9, replace=False)) == [1, 2, 3]
        return
    estimator, X, queries, predictions = content
    assert clone(estimator).get_params() == estimator.get_params()
    if predictions is not None:
        np.testing.assert_allclose(estimator.predict(queries), predictions)
    estimator.set_params(if_short="pad")
    distances = true_distances(queries, X, estimator.metric)
    balls = [
        np.flatnonzero(row).tolist() for row in distances <= estimator.radius_ + 1e-12
    ]
    assert reachable(estimator, queries) == balls
    np.testing.assert_allclose(
        estimator.kneighbors(queries)[0], np.sort(distances)[:, :3]
    )
    assert estimator.partial_fit(X, np.zeros(70, int)).n_samples_fit_ == 140


@pytest.mark.parametrize("version", [3, state.FORMAT_VERSION])
def test_a_format_has_a_file_for_each_backend(version):
    saved = {path.name.split(".")[0] for path in FOLDER.glob(f"v{version}/*")}
    expected = set(BACKENDS) - ({"bits"} if version == 3 else set())  # It came later.
    assert saved >= expected


def test_a_newer_format_is_refused_before_its_contents_are_read(monkeypatch):
    sampler = FairNeighborSampler().fit([[0.0]])
    with monkeypatch.context() as patch:
        patch.setattr(state, "FORMAT_VERSION", 99)
        saved = pickle.dumps(sampler).replace(b"_index.part", b"_index.gone")
    with pytest.raises(ValueError, match=r"saved in format 99.*Upgrade skfairnn"):
        pickle.loads(saved)
