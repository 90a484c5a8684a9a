import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skfairnn import FairNeighborSampler

from ..datasets import reachable
from ..fairness import assert_fair


def caliper(widths, **parameters):
    settings = {
        "metric": "caliper",
        "metric_params": {"widths": widths},
        "if_short": "pad",
    }
    return FairNeighborSampler(radius=1, random_state=0, **settings, **parameters)


@pytest.mark.parametrize("backend", ["auto", "tree", "brute"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_pairs_at_exactly_the_width_are_kept(backend, dtype):
    rng = np.random.default_rng(0)
    columns = rng.integers(90, size=3000), rng.integers(40, size=3000) / 10
    codes = rng.choice([0, 1e-9, 1e9], 3000)
    X = np.column_stack([*columns, codes, rng.normal(0, 1e6, 3000)]).astype(dtype)
    widths, rows = np.array([3, 0.7, 0, np.inf]), X.astype(float)
    inside = (abs(rows[:200, None] - rows) <= widths).all(axis=2)
    sampler = pickle.loads(pickle.dumps(caliper(widths, backend=backend).fit(X)))
    assert reachable(sampler, X[:200]) == [np.flatnonzero(row).tolist() for row in inside]
    scaled = rows[:, 0] / 3  # what would have been lost
    assert (inside & (abs(scaled[:200, None] - scaled) > 1)).any()
    distances, nearest = sampler.kneighbors(X[:200], 50)
    gaps = abs(rows[nearest] - rows[:200, None])
    assert (distances == (gaps[..., :2] / widths[:2]).max(axis=2)).all()
    assert not gaps[..., 2].any()
    ball = np.flatnonzero(inside[0])
    assert_fair(sampler.sample_neighbors(X[np.zeros(100_000, int)], 2)[1], ball)


def test_widths_by_name():
    people = pd.DataFrame({"age": [30, 33, 34, 30], "bmi": [20, 20, 20, 23]})
    for widths in {"bmi": 2, "age": 3}, pd.Series({"bmi": 2, "age": 3}):
        assert reachable(caliper(widths).fit(people), people[:1]) == [[0, 1]]
    with pytest.raises(ValueError, match=r"\['bmi', 'sex'\] are in only one"):
        caliper({"age": 3, "sex": 0}).fit(people)


@pytest.mark.parametrize(
    ("widths", "message"),
    [
        ([1, -1], "negative"),
        ([1, np.nan], "NaN"),
        ([1], "2 numbers"),
        (None, "2 numbers"),
        ({"age": 1}, "no column names"),
    ],
)
def test_bad_widths(widths, message):
    with pytest.raises(ValueError, match=message):
        caliper(widths).fit(np.eye(2))


def test_widths_and_dense_rows_are_required():
    with pytest.raises(ValueError, match="widths"):
        FairNeighborSampler(metric="caliper").fit(np.eye(2))
    with pytest.raises(ValueError, match="sparse"):
        caliper([1, 1]).fit(sparse.eye(2))
