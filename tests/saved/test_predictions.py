"""A saved predictor keeps its predictions, in every release and on every processor."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

FILES = sorted((Path(__file__).parent / "predictions").glob("v*/*"))


def load(path):
    return pickle.loads(lzma.decompress(path.read_bytes()))


def assert_predicts(model, queries, predictions, own_predictions):
    # One other voter would move a prediction a thousand times more than this allows.
    np.testing.assert_allclose(model.predict(queries), predictions, rtol=1e-10)
    np.testing.assert_allclose(model.predict(None), own_predictions, rtol=1e-10)


@pytest.mark.quick("tree|small|brute\\.|pstable|walked|listed")
@pytest.mark.parametrize(
    "path", FILES, ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_a_saved_predictor_keeps_its_predictions(path):
    assert_predicts(*load(path))
