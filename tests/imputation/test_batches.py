"""A batch is read as the training table was, whatever dtypes its reader guessed."""

import datetime
import io
import pickle

import pandas as pd
import pytest

from skfairnn import FairKNNImputer

from ..saved.test_format import assert_public

HEADER = "age,pay,day,member,rooms,job,visits\n"
TRAINING = HEADER + "".join(
    f"{20 + i},{i}.5,2020-01-{i + 1:02},{i % 2 == 0},"
    f"{['1', '4+'][i % 2]},job {i % 3},{i}\n"
    for i in range(24)
)
ROWS = [
    "30,,,,,,\n",
    "31,2,2020-01-05,True,1,job 1,\n",
    ",3.5,,False,4+,,7\n",
    "33,,2020-02-01,,2,job 0,8\n",
]


def imputer(library="pandas", **parameters):
    return FairKNNImputer(random_state=0, **parameters).set_output(transform=library)


def read_csv(reader, text):
    if reader == "polars":
        pl = pytest.importorskip("polars")
        return pl.read_csv(io.StringIO(text), try_parse_dates=True)
    if reader == "pandas":
        return pd.read_csv(io.StringIO(text))
    if reader == "pyarrow":
        pytest.importorskip("pyarrow")
    return pd.read_csv(io.StringIO(text), dtype_backend=reader)


def rows_of(table):
    return list(zip(*(list(table[name]) for name in table.columns), strict=True))


@pytest.mark.parametrize("reader", ["pandas", "numpy_nullable", "pyarrow", "polars"])
def test_a_row_alone_gets_the_dtypes_of_fit_and_the_values_of_its_batch(reader):
    training = read_csv(reader, TRAINING)
    model = imputer("polars" if reader == "polars" else "pandas").fit(training)
    assert_public(model)
    model = pickle.loads(pickle.dumps(model))
    together = model.transform(read_csv(reader, HEADER + "".join(ROWS)))
    assert list(together.dtypes) == list(training.dtypes)
    for row, expected in zip(ROWS, rows_of(together), strict=True):
        alone = model.transform(read_csv(reader, HEADER + row))
        assert list(alone.dtypes) == list(training.dtypes)
        assert rows_of(alone) == [expected]


@pytest.mark.parametrize("dtype", ["Null", "String", "Date", "Float64", "Boolean"])
def test_an_empty_polars_column_of_any_dtype(dtype):
    pl = pytest.importorskip("polars")
    training = read_csv("polars", TRAINING)
    nulls = pl.Series([None], dtype=getattr(pl, dtype))
    batch = pl.DataFrame(dict.fromkeys(training.columns, nulls))
    assert imputer("polars").fit(training).transform(batch).schema == training.schema


@pytest.mark.parametrize("known", [["mid", "high"], ["high", "mid"], None])
def test_levels_keep_the_order_of_fit(known):
    dtype = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    levels = pd.Series(["low", "mid", "high"], dtype=dtype).repeat(6)
    model = imputer().fit(pd.DataFrame({"x": range(18), "level": levels}))
    level = [None, "high"]
    if known is not None:
        level = pd.Categorical(level, known, ordered=True)
    result = model.transform(pd.DataFrame({"x": [0, 17], "level": level}))["level"]
    assert result.dtype == dtype
    assert result.tolist() == ["low", "high"]


def test_an_enum_keeps_the_order_of_fit_and_new_levels_come_last():
    pl = pytest.importorskip("polars")
    levels = pl.Series(["low"] * 6 + ["high"] * 6, dtype=pl.Enum(["low", "high"]))
    model = imputer("polars").fit(pl.DataFrame({"x": range(12), "level": levels}))
    result = model.transform(pl.DataFrame({"x": [0, 9], "level": [None, "top"]}))["level"]
    assert result.dtype == pl.Enum(["low", "high", "top"])
    assert result.to_list() == ["low", "top"]


@pytest.mark.parametrize("library", ["default", "pandas"])
@pytest.mark.parametrize(
    ("labels", "value"),
    [(["1", "4+"], 1), (["1", "4+"], 1.0), (["01", "X"], 1), (["TRUE", "maybe"], True)],
)
def test_a_code_that_was_read_as_a_number_is_its_label(library, labels, value):
    model = imputer(library).fit(pd.DataFrame({"code": labels * 6, "y": [0, 9] * 6}))
    result = model.transform(pd.DataFrame({"code": [value], "y": [None]}))
    assert pd.DataFrame(result).iloc[0].tolist() == [labels[0], 0]


def test_a_number_that_can_be_two_labels_is_refused():
    model = imputer().fit(pd.DataFrame({"code": ["1", "01", "X"] * 2}))
    with pytest.raises(ValueError, match=r"Column 'code'.*Read the column as text"):
        model.transform(pd.DataFrame({"code": [1]}))


@pytest.mark.parametrize(
    ("value", "text"),
    [(2.5, "2.5"), (7, "7"), (True, "true"), (datetime.date(2020, 2, 2), "2020-02-02")],
)
def test_a_column_that_a_marker_made_text_gets_the_dtype_of_fit(value, text):
    training = pd.DataFrame({"x": [value] * 2})
    model = imputer(missing_values="?").fit(training)
    result = model.transform(pd.DataFrame({"x": [text, "?"]}))
    pd.testing.assert_frame_equal(result, training)


def test_a_value_that_the_dtype_of_fit_cannot_hold_is_not_changed():
    model = imputer().fit(pd.DataFrame({"x": [2, 2]}))
    assert model.transform(pd.DataFrame({"x": [0.5, None]}))["x"].tolist() == [0.5, 2]
