"""Saved strata, calipers and imputers keep their answers."""

from pathlib import Path

import joblib
import pytest

from .test_format import assert_public
from .test_predictions import load

FILES = sorted((Path(__file__).parent / "jobs").glob("v*/*"))


@pytest.mark.parametrize(
    "path", FILES, ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_a_saved_transformer_keeps_its_answers(path, tmp_path):
    estimator, arguments, expected = load(path)
    assert_public(estimator)
    joblib.dump(estimator, tmp_path / "again")
    for each in estimator, joblib.load(tmp_path / "again", mmap_mode="r"):
        result = each.transform(**arguments)
        assert (getattr(result, "indices", result) == expected).all()
