"""The imputer reads cells as people write them, or warns that it cannot."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from skfairnn import FairKNNImputer

from ..saved.test_format import assert_public

N_ROWS = 120
STEPS = np.random.default_rng(0).permutation(N_ROWS)
IS_MISSING = np.arange(N_ROWS) % 10 == 3
DAYS = pd.Timestamp("2023-11-01") + pd.to_timedelta(STEPS, "D")
MINUTES = pd.Timestamp("2023-11-01") + pd.to_timedelta(10 * STEPS, "min")
PLAIN = [str(step) for step in STEPS]


def imputer(library="pandas", **parameters):
    model = FairKNNImputer(neighborhood_size=2, random_state=0, **parameters)
    return model.set_output(transform=library)


def table_with(x):
    """Return a table whose column y has missing values and follows ``x``."""
    return pd.DataFrame({"x": x, "y": np.where(IS_MISSING, np.nan, STEPS)})


@pytest.mark.parametrize(
    ("x", "cell"),
    [
        (["<5", *PLAIN[1:]], "'<5'"),
        (["#DIV/0!", *PLAIN[1:]], "'#DIV/0!'"),
        (["#DIV/0!", *STEPS[1:].tolist()], "'#DIV/0!'"),
        ([f"{step},5" for step in STEPS], "'0,5'"),
        ([f"{100 * step:,}" for step in STEPS], "'1,000'"),
        ([f"${step}.5" for step in STEPS], "'$0.5'"),
        ([f"{step} %" for step in STEPS], "'0 %'"),
        (DAYS.strftime("%d.%m.%Y"), "'01.01.2024'"),
        (DAYS.strftime("%m/%d/%y"), "'01/01/24'"),
        (DAYS.strftime("%d %b %Y"), "'01 Dec 2023'"),
        (["2023-02-30", *DAYS.strftime("%Y-%m-%d")[1:]], "'2023-02-30'"),
        (["?", *PLAIN[1:]], "add ['?'] to missing_values"),
        (["a", "b", "NA"] * 40, "'NA'"),
        (pd.Categorical(["a", "b", "?"] * 40), "'?'"),
    ],
)
def test_doubtful_text_is_refused_with_its_column_and_a_cell(x, cell):
    with pytest.raises(ValueError, match="Column 'x' of X") as caught:
        imputer().fit_transform(table_with(x))
    assert cell in str(caught.value)


@pytest.mark.parametrize(
    "labels",
    [
        ["Ann", "Nan", "Na", "None"],
        [f"A{step}" for step in STEPS],
        ["1", "2", "3", "4+"],
        ["<18", "18-25", "26-40", ">40"],
        ["DE", "FR", "NA", "US", "ZA"],
        ["+", "-"],
        ["1.2.3", "1.10.0", "2.0.1"],
        [f"555-01{step:02}" for step in STEPS],
        [f"{step}_12" for step in STEPS],
        [f"{100 + step}E204" for step in STEPS],
        [f"{step:05}" for step in STEPS],
        [str(10**18 + step) for step in STEPS],
    ],
    ids=lambda labels: labels[0],
)
def test_labels_and_ids_stay_as_they_are_without_a_warning(labels):
    x = labels * (N_ROWS // len(labels))
    assert imputer("default").fit_transform(table_with(x))[:, 0].tolist() == x


@pytest.mark.parametrize(
    "x",
    [
        DAYS.strftime("%Y-%m-%dT%H:%M:%SZ"),
        DAYS.tz_localize("America/New_York").astype(str),
        DAYS.strftime("%Y/%m/%d"),
        DAYS.to_period("D"),
        MINUTES.time,
        MINUTES.strftime("%H:%M"),
    ],
    ids=lambda x: str(x[0]),
)
def test_unambiguous_times_predict_and_keep_their_form(x):
    table = table_with(x)
    model = pickle.loads(pickle.dumps(imputer().fit(table)))
    result = model.transform(table)
    assert (result["y"] - STEPS).abs().max() <= 4
    pd.testing.assert_series_equal(result["x"], table["x"])
    fills = model.transform(table.assign(x=None))["x"]
    assert fills.dtype == table["x"].dtype
    assert fills.isin(table["x"]).all()


@pytest.mark.parametrize("method", ["predictive", "distance"])
@pytest.mark.parametrize(
    ("missing_values", "cells"),
    [
        ("?", ["?", " ?", None]),
        (" ", [" ", ""]),
        (-9, ["-9", "-9.0"]),
        ("-9", [-9, -9.0]),
        (["NA", -9, np.nan], ["NA", "-9", -9, None]),
    ],
)
def test_a_marker_matches_cells_of_either_type(method, missing_values, cells):
    X = [[1, 5]] * 6 + [[1, cell] for cell in cells]
    model = imputer(
        "default", method=method, missing_values=missing_values, add_indicator=True
    )
    assert model.fit_transform(X).tolist() == [[1, 5, 0]] * 6 + [[1, 5, 1]] * len(cells)
    assert model.indicator_.features_.tolist() == [1]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(("marker", "cell"), [("?", "?"), (-9, "-9")])
def test_a_marker_among_labels_is_filled_and_never_donated(dtype, marker, cell):
    table = pd.DataFrame({"x": pd.Series(["a", cell, cell] * 4, dtype=dtype)})
    result = imputer(missing_values=marker).fit_transform(table)
    assert result["x"].tolist() == ["a"] * 12
    assert table["x"].tolist() == ["a", cell, cell] * 4


def test_a_marker_that_only_a_batch_has_is_refused():
    model = imputer().fit(pd.DataFrame({"job": ["cook", "clerk"] * 3}))
    with pytest.raises(ValueError, match=r"Column 'job' of X holds '\?'"):
        model.transform(pd.DataFrame({"job": ["?"]}))


@pytest.mark.parametrize("text", ["2.20", "12345678.123456789012345678"])
@pytest.mark.parametrize("container", ["object", "category", "arrow", "polars"])
def test_a_decimal_is_donated_exactly(container, text):
    values = [Decimal(text), None, Decimal(text)]
    library = "polars" if container == "polars" else "pandas"
    if container == "polars":
        pl = pytest.importorskip("polars")
        table = pl.DataFrame({"x": pl.Series(values, dtype=pl.Decimal(38, 18))})
    elif container == "arrow":
        dtype = pd.ArrowDtype(pytest.importorskip("pyarrow").decimal128(38, 18))
        table = pd.DataFrame({"x": pd.Series(values, dtype=dtype)})
    else:
        table = pd.DataFrame({"x": pd.Series(values, dtype=container)})
    model = imputer(library).fit(table)
    assert_public(model)
    for batch in table, type(table)({"x": [None]}):
        result = model.transform(batch)["x"]
        assert result.dtype == table["x"].dtype
        assert list(result) == [Decimal(text)] * len(batch)


def test_categories_of_dates_gain_no_duplicate():
    day = datetime.date(2020, 2, 2)
    table = pd.DataFrame({"x": pd.Categorical([day, None, day])})
    result = imputer().fit_transform(table)["x"]
    assert result.dtype == table["x"].dtype
    assert result.tolist() == [day] * 3


def test_the_distance_method_keeps_the_dtypes():
    dtypes = {"a": "Int64", "b": "float32", "c": "boolean"}
    table = pd.DataFrame([[7, 0.1, True]] * 5 + [[None, 0.1, None]], columns=list(dtypes))
    result = imputer(method="distance").fit_transform(table.astype(dtypes))
    pd.testing.assert_frame_equal(
        result, table.iloc[[0] * 6].astype(dtypes).set_axis(table.index)
    )


@pytest.mark.parametrize(
    ("dtype", "zero"),
    [
        (pd.CategoricalDtype(["a", "b"]), "0"),
        (pd.CategoricalDtype([1, 2]), 0),
        ("string", "0"),
        ("Int64", 0),
        ("datetime64[ns]", pd.Timestamp(0)),
    ],
    ids=str,
)
def test_a_kept_empty_column_gets_a_zero_of_its_dtype(dtype, zero):
    table = pd.DataFrame({"a": [1, 2], "x": pd.Series([None, None], dtype=dtype)})
    result = imputer(keep_empty_features=True).fit_transform(table)["x"]
    assert result.tolist() == [zero, zero]
    assert result.dtype.name == table["x"].dtype.name


def test_arrow_text_from_polars():
    pl = pytest.importorskip("polars")
    pa = pytest.importorskip("pyarrow")
    table = pa.table(pl.DataFrame({"x": ["a", None, "a"], "y": [1, 2, 3]}))
    assert imputer().fit_transform(table)["x"].tolist() == ["a"] * 3


@pytest.mark.parametrize("value", [7, "a"])
def test_an_arrow_dictionary_in_pandas(value):
    array = pytest.importorskip("pyarrow").array([value, None, value]).dictionary_encode()
    table = pd.DataFrame({"x": pd.arrays.ArrowExtensionArray(array)})
    result = imputer().fit_transform(table)["x"]
    assert result.tolist() == [value] * 3
    assert result.dtype == table["x"].dtype


@pytest.mark.parametrize("method", ["predictive", "distance"])
@pytest.mark.parametrize("library", ["default", "pandas"])
def test_a_big_endian_column(library, method):
    x = np.array([2, np.nan, 2], ">f8")
    table = pd.DataFrame({"x": x, "y": np.arange(3, dtype=">i4")})
    result = imputer(library, method=method).fit_transform(table)
    assert np.asarray(result).tolist() == [[2, 0], [2, 1], [2, 2]]


@pytest.mark.parametrize("name", ["*", "^a$"])
@pytest.mark.parametrize("value", [2.5, "a"])
def test_a_polars_name_that_looks_like_a_pattern(name, value):
    pl = pytest.importorskip("polars")
    table = pl.DataFrame({name: [value, None, value], "a": [1.0, 2.0, 3.0]})
    result = imputer("polars").fit_transform(table)
    assert result.columns == [name, "a"]
    assert result.rows() == [(value, 1), (value, 2), (value, 3)]


def test_a_polars_series_of_arrays_is_a_table():
    pl = pytest.importorskip("polars")
    rows = pl.Series([[1, 5], [2, None], [3, 5]], dtype=pl.Array(pl.Float64, 2))
    assert imputer("default").fit_transform(rows).tolist() == [[1, 5], [2, 5], [3, 5]]


@pytest.mark.parametrize("marker", ["1900-01-01", "1900/1/1", "1900-01-01T01:00+01:00"])
def test_a_date_marker_matches_a_parsed_date(marker):
    table = pd.DataFrame({"day": pd.to_datetime(["2020-01-01", "1900-01-01", None])})
    imputer = FairKNNImputer(missing_values=marker).set_output(transform="pandas")
    assert (imputer.fit_transform(table).day == "2020-01-01").all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([*"0123456789" * 20, "<5"], "values such as '<5'"),
        (["2023-01-01T10:00Z", "2023-01-02T10:00"], "with and without a zone"),
    ],
)
def test_the_error_names_what_spoils_a_column(values, message):
    with pytest.raises(ValueError, match=f"Column 'x' .*{message}"):
        FairKNNImputer().fit(pd.DataFrame({"x": values}))


@pytest.mark.parametrize(("fitted", "new"), [(1.5, "?"), ("2023-12-04", "04.12.2023")])
def test_an_unreadable_value_in_a_batch_is_shown(fitted, new):
    imputer = FairKNNImputer().fit(pd.DataFrame({"x": [fitted, fitted]}))
    with pytest.raises(ValueError, match=r"Column 'x' .* missing_values") as caught:
        imputer.transform(pd.DataFrame({"x": [new]}))
    assert repr(new) in str(caught.value)


@pytest.mark.filterwarnings("error")
def test_a_few_numbers_and_a_rare_word_are_labels():
    grades = ["9", "10", "11", "12"] * 50 + ["other"]
    result = FairKNNImputer().fit_transform(pd.DataFrame({"grade": grades}))
    assert result[:, 0].tolist() == grades
