"""Saved strata, calipers and imputers keep their answers."""

from pathlib import Path

import joblib
import pytest
from sklearn.base import clone

from .test_format import assert_public
from .test_predictions import load

FILES = sorted((Path(__file__).parent / "jobs").glob("v*/*"))


@pytest.mark.parametrize(
    "path", FILES, ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_a_saved_transformer_keeps_its_answers(path, tmp_path):
    estimator, arguments, expected = load(path)
    given = [("datetime", "timedelta")] if "dates" in path.name else []  # as widths
    assert_public(estimator, given)
    joblib.dump(estimator, tmp_path / "again")
    for each in estimator, joblib.load(tmp_path / "again", mmap_mode="r"):
        result = each.transform(**arguments)
        assert (getattr(result, "indices", result) == expected).all()


def test_an_imputer_from_before_there_were_methods_keeps_its_own():
    imputer = load(Path(__file__).parent / "jobs/v2/imputer_small.pickle.xz")[0]
    assert clone(imputer).method == "distance"
