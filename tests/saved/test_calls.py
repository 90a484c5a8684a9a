"""Saved estimators keep their intervals, probabilities, voters and labels."""

from pathlib import Path

import numpy as np
import pytest

from .test_format import assert_public
from .test_predictions import load

FILES = sorted((Path(__file__).parent / "calls").glob("v*/*"))


@pytest.mark.parametrize(
    "path", FILES, ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_a_saved_estimator_keeps_its_results(path):
    estimator, method, arguments, expected = load(path)
    assert_public(estimator)
    result = getattr(estimator, method)(**arguments)
    np.testing.assert_allclose(result, expected, rtol=1e-9, atol=1e-12)
