"""Markers, times and labels mean the same in every type."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skfairnn import (
    FairKNNClassifier,
    FairKNNImputer,
    FairKNNRegressor,
    FairNeighborSampler,
)
from skfairnn._requests.codebook import Codebook
from skfairnn._saving import migration

from ..datasets import reachable
from .test_containers import arrow, polars

X = np.zeros((4, 1))
DAYS = np.array(["1980-01-01", "1985-01-01", "1990-01-01", "2020-01-01"], "M8[D]")


def fitted(strata=None):
    return FairNeighborSampler(1, radius=1, if_short="pad").fit(X, strata=strata)


@pytest.mark.parametrize(
    ("dtype", "marker"), [("f4", -999.9), ("f2", 9999), ("Int8", -9)]
)
def test_a_marker_is_found_in_its_columns_own_type(dtype, marker):
    table = pd.DataFrame({"a": [1, 2, 3], "b": pd.Series([4, 4, marker]).astype(dtype)})
    imputer = FairKNNImputer(missing_values=marker)
    assert imputer.fit_transform(table)[:, 1].tolist() == [4, 4, 4]
    assert imputer.fit_transform(np.asarray(table["b"])[:, None]).tolist() == [[4]] * 3


@pytest.mark.parametrize("view", [np.asfortranarray, lambda X: np.repeat(X, 2, 0)[::2]])
def test_any_writable_array_is_filled_in_place(view):
    rows = view(np.array([[1, 5], [2, 5], [3, np.nan]]))
    assert FairKNNImputer(copy=False).fit_transform(rows) is rows and rows[2, 1] == 5


def in_unit(unit):
    return lambda days: pd.DataFrame({"day": days.astype(f"M8[{unit}]")})


TIMES = {
    **{unit: in_unit(unit) for unit in ("s", "us", "ns")},
    "dates": lambda days: pd.DataFrame({"day": days.tolist()}),
    "polars": lambda days: polars().DataFrame({"day": days}),
    "Arrow": lambda days: arrow().table({"day": days.astype("M8[ms]")}),
}


@pytest.mark.parametrize("asked", TIMES)
@pytest.mark.parametrize(("given", "unit"), [("ns", "nanoseconds"), ("dates", "days")])
def test_queries_are_brought_to_the_unit_of_the_fit(given, unit, asked):
    with pytest.warns(UserWarning, match=f"Column 'day' of X .* measured in {unit}"):
        sampler = FairNeighborSampler(1).fit(TIMES[given](DAYS[:3]))
    sampler = pickle.loads(pickle.dumps(sampler)).partial_fit(TIMES[asked](DAYS[3:]))
    distances, rows = sampler.kneighbors(TIMES[asked](DAYS))
    assert rows.ravel().tolist() == [0, 1, 2, 3] and not distances.any()
    with pytest.raises(ValueError, match="Column 'day' of X contains NaN"):
        sampler.kneighbors(TIMES[asked](np.append(DAYS, np.datetime64("NaT", "D"))))


@pytest.mark.filterwarnings("ignore:.*measured in")
def test_times_of_another_kind_are_refused():
    times = in_unit("s")(DAYS)
    sampler = FairNeighborSampler(1).fit(times)
    for other in times["day"].dt.tz_localize("UTC"), times["day"] - times["day"][0]:
        with pytest.raises(ValueError, match="but in fit it held dates or times"):
            sampler.kneighbors(other.to_frame())


def test_durations_as_targets():
    stays = np.array([1, 2, 3, "NaT"], "m8[D]")
    with pytest.raises(ValueError, match=r"y has a missing value.* row 3"):
        FairKNNRegressor(1).fit(X, stays)
    with pytest.warns(UserWarning, match="y holds durations, which are measured in days"):
        model = FairKNNRegressor(1, radius=0).fit(X[:1], stays[:1])
    assert model.partial_fit([[5]], stays[2:3].astype("m8[h]")).predict([[5]]) == 3


class Tensor:
    """As much of one as NumPy sees."""

    def __init__(self, values):
        self.values, self.ndim = np.asarray(values), np.ndim(values)

    def __array__(self, dtype=None, copy=None):
        return self.values if dtype is None else self.values.astype(dtype)


MIDNIGHTS = pd.Series(DAYS[[0, 1, 0, 1]].astype("M8[ns]"))
ZONED = MIDNIGHTS.dt.tz_localize("UTC")


@pytest.mark.parametrize(
    ("strata", "asked"),
    [
        (lambda: MIDNIGHTS, lambda: DAYS[[0, 2]]),
        (lambda: MIDNIGHTS, lambda: DAYS[[0, 2]].tolist()),
        (lambda: MIDNIGHTS.astype("category"), lambda: DAYS[[0, 2]].astype("M8[Y]")),
        (lambda: list(MIDNIGHTS), lambda: [datetime.datetime(1980, 1, 1), DAYS[2]]),
        (lambda: MIDNIGHTS.dt.date, lambda: arrow().array(DAYS[[0, 2]].astype("M8[ms]"))),
        (
            lambda: ZONED,
            lambda: (ZONED[:2] + pd.to_timedelta([0, 1])).dt.tz_convert("Asia/Tokyo"),
        ),
        (
            lambda: np.array([1, 2, 1, 2], "m8[D]"),
            lambda: [datetime.timedelta(h) for h in (1, 3)],
        ),
        (lambda: np.array([1, 2, 1, 2], "M8[ns]"), lambda: np.array([1, 3], "M8[ns]")),
        (
            lambda: polars().DataFrame({"day": DAYS[[0, 1, 0, 1]]}),
            lambda: polars().Series(DAYS[[0, 2]]),
        ),
        (
            lambda: polars().DataFrame({"id": [2**60, 2**60 + 1] * 2, "x": [0.5] * 4}),
            lambda: [(2**60, 0.5), (2**60 + 2, 0.5)],
        ),
        (lambda: [2**60 + 1, 2**60, 2**60 + 1, 0.5], lambda: [2**60 + 1, 2**70]),
        (
            lambda: arrow().table({"a": list("xyxy"), "b": [1] * 4}),
            lambda: [("x", 1.0), ("x", 2)],
        ),
        (lambda: [3, 4, 3, 4], lambda: Tensor([3, 5])),
        (lambda: [Tensor(j) for j in (3, 4, 3, 4)], lambda: [Tensor(3), Tensor(5)]),
        (lambda: [1, "other", 1, 2], lambda: [1, "none"]),
        (
            lambda: np.float32([0.1, 0.2] * 2),
            lambda: np.float32([0.1, 0.3]).astype(float),
        ),
        (lambda: pd.cut([1, 9, 2, 8], [0, 5, 10]), lambda: pd.cut([3, 12], [0, 5, 20])),
    ],
)
def test_labels_meet_if_their_values_do(strata, asked):
    sampler = pickle.loads(pickle.dumps(fitted(strata())))
    assert reachable(sampler, X[:2], strata=asked()) == [[0, 2], []]


@pytest.mark.parametrize(
    ("strata", "asked", "message"),
    [
        (MIDNIGHTS, ZONED, "times with a zone, but in fit it held"),
        (MIDNIGHTS, ["1980-01-01"] * 4, "text, but in fit it held"),
        (MIDNIGHTS, [1, 2, 3, 4], "numbers, but in fit it held"),
        (list("abab"), [b"a"] * 4, "bytes, but in fit it held"),
        (np.float32([0.1, 0.2] * 2), [0.1] * 4, "rounding of a narrower float"),
        ([0.1, 0.2] * 2, np.float32([0.1] * 4), "rounding of a narrower float"),
        ([7, 8, 7, 8], [8, "7", 8, 8], "both the number 7 and the text '7'"),
    ],
)
def test_labels_that_cannot_meet_say_why(strata, asked, message):
    sampler = fitted(strata)
    for method in sampler.sample_neighbors, sampler.partial_fit:
        with pytest.raises(ValueError, match=message):
            method(X, strata=asked)
    assert sampler.n_samples_fit_ == 4


def test_a_number_and_its_text_are_not_two_labels():
    with pytest.raises(ValueError, match="Column 'site' of strata has both the number 7"):
        fitted(pd.DataFrame({"site": [7, "7", 8, 8]}))
    with pytest.raises(ValueError, match="y mixes text with other labels"):
        FairKNNClassifier(1).fit(X, [7, "7", 8, 8])


def test_dates_that_were_saved_as_objects_still_meet():
    saved = {
        "codes": {(datetime.datetime(1980, 1, 1),): 0, (pd.Timestamp(DAYS[1]),): 1},
        "names": [],
    }
    strata = Codebook.from_dict(**migration._migrate_codebook(saved))
    assert strata.encode(DAYS, 4, "strata").tolist() == [0, 1, -1, -1]


@given(
    st.lists(
        st.integers(-(2**70), 2**70) | st.floats(allow_nan=False), min_size=4, max_size=4
    )
)
def test_no_two_numbers_merge(labels):
    expected = [[j for j, other in enumerate(labels) if other == own] for own in labels]
    assert reachable(fitted(labels), X, strata=labels) == expected


def test_degrees_and_kilometers_are_refused():
    places = np.array([[48.1, 11.6], [52.5, 13.4]])
    sampler = FairNeighborSampler(1, radius=0.01, metric="haversine")
    with pytest.raises(ValueError, match=r"in radians.*np.radians"):
        sampler.fit(places)
    sampler.fit(np.radians(places))
    with pytest.raises(ValueError, match=r"in radians.*np.radians"):
        sampler.kneighbors(places)
    with pytest.raises(ValueError, match="radius is in radians"):
        sampler.count_neighbors(radius=50)
    with pytest.raises(ValueError, match="radius is in radians"):
        sampler.set_params(radius=50).fit(np.radians(places))


@pytest.mark.parametrize(
    "exclude",
    [
        lambda: np.array([[1, 0, 0, 1], [0] * 4], bool),
        lambda: [[True, False, False, True], [False] * 4],
        lambda: [frozenset({0, 3}), {}.keys()],
        lambda: pd.Series([{0, 3}, set()]),
        lambda: arrow().array([[0, 3], []]),
        lambda: polars().Series([[0, 3], []]),
    ],
)
def test_more_forms_of_exclude(exclude):
    assert reachable(fitted(), X[:2], exclude=exclude()) == [[1, 2], [0, 1, 2, 3]]


def test_zeros_and_ones_are_not_taken_for_positions():
    with pytest.raises(ValueError, match="a mask or row numbers"):
        fitted().sample_neighbors(X[:2], exclude=np.eye(2, 4, dtype=int))


def test_huge_sparse_float32():
    rows = sparse.csr_array(np.float32([[3e38, 0], [3e38, 1e38], [0, 3e38], [-3e38, 0]]))
    sampler = FairNeighborSampler(1, radius=1.1e38, if_short="pad").fit(rows)
    assert reachable(sampler, rows) == [[0, 1], [0, 1], [2], [3]]


def test_python_times_with_a_zone_are_converted_to_utc():
    def at(hour, offset):
        zone = datetime.timezone(datetime.timedelta(hours=offset))
        return datetime.datetime(2020, 1, 1, hour, tzinfo=zone)

    sampler = fitted(strata=[at(hour, 0) for hour in (7, 9, 12, 15)])
    queries = [at(12, 5), at(12, -3)]
    assert reachable(sampler, X[:2], strata=queries) == [[0], [3]]


def test_a_time_in_a_finer_unit_keeps_its_fraction_of_the_fitted_unit():
    with pytest.warns(UserWarning, match="measured in days"):
        sampler = FairNeighborSampler(1).fit(DAYS[:, None])
    queries = np.array([["1980-01-01T18"], ["1979-12-31T18"]], "M8[h]")
    assert sampler.kneighbors(queries)[0].ravel().tolist() == [0.75, 0.25]
