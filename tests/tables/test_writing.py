"""A filled table keeps its types."""

import datetime
import pickle
from decimal import Decimal

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn import config_context

from skfairnn import FairKNNImputer

from ..saved.test_format import assert_public
from .test_containers import arrow, polars

GROUPS = [0, 0, 0, 9, 9, 9]
DAYS = datetime.date(1999, 1, 1), datetime.date(2020, 2, 2)
TIMES = datetime.datetime(1999, 1, 1, 12), datetime.datetime(2020, 2, 2, 0, 30)
SPANS = datetime.timedelta(1), datetime.timedelta(hours=5)
LARGE = 2**60 + 1, 7


def whole(pair):
    return [pair[0]] * 3 + [pair[1]] * 3


def gappy(pair):
    return [pair[0], None, pair[0], None, pair[1], pair[1]]


def imputer(library):
    # Four donors leave a posterior so wide that a row could get the other value.
    model = FairKNNImputer(neighborhood_size=2, sample_posterior=False)
    return model.set_output(transform=library)


@pytest.mark.parametrize(
    ("pair", "dtype"),
    [
        ((0.1, 2.5), "float32"),
        ((0.1, 2.5), "Float64"),
        (LARGE, "Int64"),
        (LARGE, "int64[pyarrow]"),
        (LARGE, object),
        ((True, False), "boolean"),
        ((True, False), object),
        (("a", "b"), object),
        (("a", "b"), "string"),
        (("007", "1.50"), "string"),
        (("a", 3), object),
        (("a", "b"), pd.CategoricalDtype(["b", "unused", "a"], ordered=True)),
        ((5, 9), "category"),
        ((pd.Interval(0, 1), pd.Interval(1, 2)), "category"),
        ((Decimal("1.1"), Decimal("2.25")), object),
        (tuple(pd.to_datetime(TIMES).tz_localize("Asia/Tokyo")), "category"),
        (DAYS, object),
        (DAYS, "date32[pyarrow]"),
        (TIMES, "datetime64[ns]"),
        (TIMES, "datetime64[s]"),
        (TIMES, "datetime64[us, Asia/Tokyo]"),
        (SPANS, "timedelta64[ns]"),
        (("2020-01", "2021-06"), "period[M]"),
    ],
    ids=str,
)
def test_pandas(pair, dtype):
    if "pyarrow" in str(dtype):
        arrow()

    def table(values):
        frame = pd.DataFrame({"group": GROUPS, "x": pd.Series(values, dtype=dtype)})
        return frame.set_axis(list("aabbcd"))

    given = table(gappy(pair))
    result = imputer("pandas").fit_transform(given)
    pd.testing.assert_frame_equal(result, table(whole(pair)), check_exact=True)
    pd.testing.assert_frame_equal(given, table(gappy(pair)))


@pytest.mark.parametrize(
    ("pair", "dtype"),
    [
        ((0.1, 2.5), lambda pl: pl.Float32),
        (LARGE, lambda pl: pl.Int64),
        ((True, False), lambda pl: pl.Boolean),
        (("a", "b"), lambda pl: pl.String),
        (("a", "b"), lambda pl: pl.Categorical),
        (("a", "b"), lambda pl: pl.Enum(["b", "unused", "a"])),
        (DAYS, lambda pl: pl.Date),
        (TIMES, lambda pl: pl.Datetime("ns")),
        (TIMES, lambda pl: pl.Datetime("ms", "Asia/Tokyo")),
        (SPANS, lambda pl: pl.Duration("us")),
    ],
)
def test_polars(pair, dtype):
    pl = polars()

    def table(values):
        return pl.DataFrame({"group": GROUPS, "x": pl.Series(values).cast(dtype(pl))})

    result, expected = (
        imputer("polars").fit_transform(table(gappy(pair))),
        table(whole(pair)),
    )
    assert result.schema == expected.schema and result.equals(expected)


MIXED = {"group": GROUPS, "word": gappy("ab"), "time": gappy(TIMES), "n": gappy(LARGE)}


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_table_of_another_library(library):
    polars()
    with config_context(transform_output=library):
        model = FairKNNImputer(
            neighborhood_size=2, add_indicator=True, sample_posterior=False
        )
        result = model.fit_transform(arrow().table(MIXED))
    assert list(result["word"]) == whole("ab") and list(result["n"]) == whole(LARGE)
    assert list(result["time"]) == whole(TIMES)
    assert list(result["missingindicator_n"]) == [0, 1, 0, 1, 0, 0]


def test_without_set_output_text_and_dates_give_objects():
    table = pd.DataFrame(MIXED).astype({"time": "M8[ns]"}).drop(columns="n")
    result = imputer("default").fit_transform(table)
    assert result[1].tolist() == [0, "a", np.datetime64(TIMES[0], "ns")]
    numbers = imputer("default").fit_transform(table[["group"]].astype(str))
    assert numbers.dtype == float and numbers[:, 0].tolist() == GROUPS


@pytest.mark.parametrize(
    ("pair", "new"),
    [
        (("a", "b"), pd.Categorical([None, "b"])),
        (("a", "b"), [np.nan, np.nan]),
        ((0.5, 2.0), pd.array([None, 2], "Int64")),
        (TIMES, [None, None]),
    ],
)
def test_a_type_that_cannot_hold_the_fill_widens(pair, new):
    fitted = imputer("pandas").fit(pd.DataFrame({"group": GROUPS, "x": whole(pair)}))
    table = pd.DataFrame({"group": [0, 9], "x": new})
    assert fitted.transform(table)["x"].tolist() == list(pair)


def test_a_polars_type_that_cannot_hold_the_fill_widens():
    pl = polars()
    fitted = imputer("polars")
    fitted.fit(pl.DataFrame({"g": GROUPS, "x": whole("ab"), "y": whole((0.5, 2.0))}))
    for x in pl.Series([None, "b"], dtype=pl.Enum(["b"])), [None, None]:
        result = fitted.transform(pl.DataFrame({"g": [0, 9], "x": x, "y": [None, 2]}))
        assert result.rows() == [(0, "a", 0.5), (9, "b", 2.0)]


def test_it_is_saved_like_the_others_and_keeps_no_reference(tmp_path):
    table = pd.DataFrame({**MIXED, "kind": [*"xxyyzz"]})
    fitted, new = imputer("pandas").fit(table), table.assign(kind=None)
    expected = fitted.transform(new)
    table.loc[:, "n"] = 0
    assert_public(fitted)
    joblib.dump(fitted, tmp_path / "saved")
    for each in pickle.loads(pickle.dumps(fitted)), joblib.load(tmp_path / "saved", "r"):
        assert each.transform(new).equals(expected)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_categories_of_another_library_stay_categories(library):
    polars()
    words = arrow().array(gappy("ab")).dictionary_encode()
    result = imputer(library).fit_transform(
        arrow().table({"group": GROUPS, "word": words})
    )
    assert str(result["word"].dtype).lower().startswith("categor")
    assert list(result["word"]) == whole("ab")


def test_a_lazy_table_is_refused():
    with pytest.raises(ValueError, match="collect"):
        FairKNNImputer().fit(polars().DataFrame({"a": [1.0]}).lazy())
