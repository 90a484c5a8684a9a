import datetime
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skfairnn import FairKNNRegressor, FairNeighborSampler

from ..datasets import reachable, without_buffer
from ..fairness import assert_fair

inf, DAY = np.inf, datetime.timedelta(days=1)


def caliper(widths, **parameters):
    settings = {
        "metric": "caliper",
        "metric_params": {"widths": widths},
        "if_short": "pad",
    }
    return FairNeighborSampler(random_state=0, **settings, **parameters)


@pytest.mark.parametrize("backend", ["auto", "tree", "brute"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_pairs_at_exactly_the_width_are_kept(backend, dtype):
    rng = np.random.default_rng(0)
    columns = rng.integers(90, size=3000), rng.integers(40, size=3000) / 10
    codes = rng.choice([0, 1e-9, 1e9], 3000)
    X = np.column_stack([*columns, codes, rng.normal(0, 1e6, 3000)]).astype(dtype)
    widths, rows = np.array([3, 0.7, 0, np.inf]), X.astype(float)
    tenths = np.rint(rows * [1, 10, 1e9, 1])
    inside = (abs(tenths[:200, None] - tenths) <= [3, 7, 0, inf]).all(axis=2)
    sampler = pickle.loads(pickle.dumps(caliper(widths, backend=backend).fit(X)))
    assert reachable(sampler, X[:200]) == [np.flatnonzero(row).tolist() for row in inside]
    scaled = rows[:, 0] / 3  # what would have been lost
    assert (inside & (abs(scaled[:200, None] - scaled) > 1)).any()
    distances, nearest = sampler.kneighbors(X[:200], 50)
    gaps = abs(rows[nearest] - rows[:200, None])
    ratios = (gaps[..., :2] / widths[:2]).max(axis=2)
    assert (distances == np.where((ratios > 1) & (ratios < 1.001), 1, ratios)).all()
    assert not gaps[..., 2].any()
    ball = np.flatnonzero(inside[0])
    assert_fair(sampler.sample_neighbors(X[np.zeros(120_000, int)], 2)[1], ball)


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
        ([1, (2, -1)], "column 1 must be neither negative"),
        ([1, (1, 2, 3)], "column 1 must be a number, a duration .* or a pair"),
        (["1", 1], "column 0 must be a number"),
        ([DAY, 1], "column 0 is the duration .* holds numbers"),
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


def test_the_widths_hold_unless_a_size_or_a_radius_is_asked_for():
    X = np.random.default_rng(0).normal(0, 100, (500, 2))
    assert (
        caliper([1, 2]).fit(X).radius_ == caliper([1, 2]).partial_fit(X[:2]).radius_ == 1
    )
    model = FairKNNRegressor(metric="caliper", metric_params={"widths": [1, 2]})
    assert model.fit(X, X[:, 0]).radius_ == 1
    assert caliper([1, 2], neighborhood_size=20).fit(X).radius_ > 5
    assert caliper([1, 2], radius=3).fit(X).radius_ == 3


@pytest.mark.parametrize("backend", ["tree", "brute"])
@pytest.mark.parametrize(
    ("fitted", "asked", "beside"),
    [
        *product(["f4", "f8"], ["f4", "f8"], [False]),
        *[("f4", "f4", True), ("f4", "f8", True), ("f8", "f8", True)],
    ],
)
def test_rows_one_width_away_but_for_rounding(fitted, asked, backend, beside):
    def table(tenths, dtype):
        frame = pd.DataFrame({"bmi": (tenths / 10).astype(dtype), "id": 2**40})
        return frame if beside else frame[["bmi"]].to_numpy()

    tenths = np.arange(150, 450)
    sampler = caliper([0.2, 0][: 1 + beside], backend=backend).fit(table(tenths, fitted))
    expected = [np.flatnonzero(abs(tenths - own) <= 2).tolist() for own in tenths]
    assert reachable(sampler, table(tenths, asked)) == expected


def test_rounding_explains_no_more_than_that():
    X = np.array([[20.4], [20.6 + 1e-12], [np.nextafter(20.4, 99)]])
    assert reachable(caliper([0.2]).fit(X), X[:1]) == [[0, 2]]
    assert reachable(caliper([0]).fit(X), X[:1]) == [[0]]
    whole = np.float32([[2**24 - 4], [2**24 - 3], [2**24 - 2]])
    assert reachable(caliper([1]).fit(whole), whole[:1]) == [[0, 1]]


@pytest.mark.parametrize(
    "ids",
    [
        np.array([[2**60], [2**60 + 1]]),
        [[2**70], [2**70 + 1]],
        pd.DataFrame({"id": np.array([2**60, 2**60 + 1], "u8")}),
        pd.DataFrame(
            {"at": np.array([2**60 // 512_000 * 512_000 + j for j in (0, 1)], "M8[ns]")}
        ),
    ],
)
def test_ids_that_a_float_would_merge(ids):
    with pytest.raises(ValueError, match="strata"):
        caliper([0]).fit(ids)
    with pytest.raises(ValueError, match="strata"):
        caliper([0]).fit(ids[:1]).sample_neighbors(ids[1:])


SIDES = st.sampled_from([0, 1, 2.5, 40, inf])


@given(
    st.lists(st.tuples(SIDES, SIDES), min_size=1, max_size=4),
    st.sampled_from(["auto", "brute"]),
    st.sampled_from([0.5, 1, 3]),
    st.sampled_from([0, 1.7e15]),
    st.integers(0, 999),
)
def test_sides_against_an_oracle(sides, backend, radius, offset, seed):
    rng, (below, above) = np.random.default_rng(seed), np.transpose(sides)
    X = (
        rng.integers(rng.choice([4, 60, 10**6], len(sides)), size=(620, len(sides)))
        + offset
    )
    (X, queries), strata = np.split(X, [600]), rng.integers(1 + seed % 3, size=620)
    gaps = X - queries[:, None]
    with np.errstate(all="ignore"):
        ratios = np.where(gaps == 0, 0, np.where(gaps > 0, gaps / above, -gaps / below))
    true = np.where(strata[600:, None] == strata[:600], ratios.max(axis=2), inf)
    sampler = caliper(sides, backend=backend, radius=radius)
    for rows in np.s_[:500], np.s_[500:600]:
        with without_buffer():
            sampler.partial_fit(X[rows], strata=strata[rows])
    sampler, asked = pickle.loads(pickle.dumps(sampler)), {"strata": strata[600:]}
    balls = [np.flatnonzero(own <= radius).tolist() for own in true]
    listed = sampler.radius_neighbors(queries, **asked)[1]
    assert [own.tolist() for own in listed] == balls
    drawn = sampler.sample_neighbors(queries, 601, **asked)[1]
    assert [sorted(own[own >= 0]) for own in drawn] == balls
    assert sampler.count_neighbors(queries, rtol=0, **asked).tolist() == list(
        map(len, balls)
    )
    nearest = np.sort(true)[:, :3]
    if (full := nearest[:, -1] < inf).any():
        found = sampler.kneighbors(queries[full], 3, strata=strata[600:][full])[0]
        assert (found == nearest[full]).all()


def cohort(n_people, unit="ns"):
    rng = np.random.default_rng(0)
    entry = np.datetime64("2010-01-01") + rng.integers(3000, size=n_people)
    dates = {"entry": entry, "exit": entry + rng.integers(1500, size=n_people)}
    people = pd.DataFrame(
        {name: own.astype(f"M8[{unit}]") for name, own in dates.items()}
    )
    return people.assign(age=rng.integers(40, 80, n_people))


RISK_SET = {"entry": (inf, 0), "exit": (0, inf), "age": 1}


@pytest.mark.parametrize(("fitted", "asked"), [("ns", "s"), ("s", "us")])
def test_a_risk_set_is_fair_in_many_small_calls(fitted, asked):
    people, case = cohort(6000, fitted), cohort(6000, asked).iloc[[7]]
    case, day = case.assign(entry=case.exit), case.exit.iloc[0]
    at_risk = (people.entry <= day) & (people.exit >= day)
    ball = np.flatnonzero(at_risk & (abs(people.age - case.age.iloc[0]) <= 1))
    assert 7 in ball and len(ball) > 50
    sampler = caliper(RISK_SET, n_neighbors=10, n_jobs=2).fit(people)
    rows = [sampler.sample_neighbors(case.iloc[[0] * 5000])[1] for _ in range(16)]
    assert_fair(np.vstack(rows), ball)
    kept = np.vstack(rows)
    kept = kept[(kept != 7).all(axis=1) | (np.arange(len(kept)) % 5 > 0)]
    with pytest.raises(AssertionError, match="biased"):  # the edge loses a fifth
        assert_fair(kept, ball)


@pytest.mark.parametrize(
    "width", [30 * DAY, pd.Timedelta(days=30), np.timedelta64(720, "h"), (30 * DAY, 0)]
)
@pytest.mark.parametrize("unit", ["s", "ns", "dates", "durations", "zoned"])
def test_a_duration_as_the_width(width, unit):
    days = pd.Series(pd.date_range("2020-01-01", periods=100))
    column = {
        "dates": days.dt.date,
        "durations": days - days[0],
        "zoned": days.dt.tz_localize("Asia/Tokyo"),
    }.get(unit, days if len(unit) > 2 else days.astype(f"M8[{unit}]"))
    table = pd.DataFrame({"day": column, "age": 50})
    sampler = caliper({"day": width, "age": 1}).fit(table)
    last = 50 if isinstance(width, tuple) else 80
    assert reachable(sampler, table[50:51]) == [list(range(20, last + 1))]


def test_a_plain_number_for_dates():
    people = cohort(50)[["exit", "age"]]
    with pytest.raises(ValueError, match="column 'exit' is a plain number"):
        caliper([30, 1]).fit(people)
    with pytest.raises(ValueError, match="no fixed length"):
        caliper([np.timedelta64(1, "Y"), 1]).fit(people)
    with pytest.raises(ValueError, match="is a plain number"):
        caliper([30]).fit(people[["exit"]])
    with pytest.raises(ValueError, match="is a plain number"):
        caliper([30, 1]).fit(people.assign(exit=people.exit.dt.date))


def test_the_first_mistakes_with_dates_get_their_own_remedies():
    people = cohort(50)
    with pytest.raises(ValueError, match=r"Column 'exit' .* parse them"):
        caliper(RISK_SET).fit(people.astype({"exit": str}))
    with pytest.raises(ValueError, match=r"Column 'exit' .* last day of the study"):
        caliper(RISK_SET).fit(people.assign(exit=people.exit.shift()))


def test_a_narrower_query_keeps_its_value():
    X = np.float32([[0.1], [0.3], [2**30]])
    sampler = caliper([0]).fit(X.astype(float))
    assert reachable(sampler, X) == [[0], [1], [2]]
    assert reachable(caliper([0.5]).fit([[1000.5001]]), np.int16([[1000]])) == [[]]


@pytest.mark.parametrize("width", [365 * 600 * DAY, datetime.timedelta.max])
def test_a_width_of_centuries(width):
    days = pd.DataFrame({"day": np.array(["1800", "2200"], "M8[ns]")})
    assert reachable(caliper([width]).fit(days), days) == [[0, 1]] * 2


@pytest.mark.parametrize("width", [2, (0, inf)])
def test_a_side_that_is_finer_than_a_float(width):
    with pytest.raises(ValueError, match="cannot tell apart"):
        caliper([width]).fit(np.array([[2**60], [2**60 + 100]]))


@pytest.mark.parametrize("dtype", ["m8[s]", "M8[s]", "M8[ms]"])
def test_plain_numbers_for_a_column_of_times_are_refused(dtype):
    X = pd.DataFrame({"when": np.array([1, 400], dtype)})
    sampler = caliper([np.timedelta64(30, "D")]).fit(X)
    with pytest.raises(ValueError, match="Column 'when' of X holds plain"):
        sampler.count_neighbors(pd.DataFrame({"when": [400]}))


def test_a_query_column_that_is_coarser_than_in_fit_keeps_the_boundary():
    X = pd.DataFrame({"age": [30, 31], "bmi": [20.4, 20.6]})
    sampler = caliper([1, 0.2]).fit(X)
    for dtype in np.float32, np.float16:
        assert sampler.count_neighbors(X.astype({"bmi": dtype})).tolist() == [2, 2]
    for harmless in X.astype(np.float32), X.astype({"age": np.float32}):
        assert sampler.count_neighbors(harmless).tolist() == [2, 2]
