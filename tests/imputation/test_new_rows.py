"""New rows are filled from what they have, whichever columns they lack."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skfairnn import FairKNNImputer

SIZES = ["carat", "x", "y", "z"]


def stones(n_rows, seed, n_other_columns=0):
    rng = np.random.default_rng(seed)
    size = rng.lognormal(0, 0.25, n_rows)
    sides = {side: size * rng.normal(1, 0.005, n_rows) for side in "xyz"}
    others = {f"other {j}": rng.normal(size=n_rows) for j in range(n_other_columns)}
    price = size**4 * rng.lognormal(0, 0.2, n_rows)
    return pd.DataFrame({"carat": size**3, **sides, "price": price, **others})


def fill(training, new):
    imputer = FairKNNImputer(random_state=0).set_output(transform="pandas")
    return imputer.fit(training).transform(new)


@pytest.mark.parametrize("n_other_columns", [0, 40])
def test_related_columns_that_fit_never_saw_missing(n_other_columns):
    truth = stones(1000, 1, n_other_columns)
    new = truth.assign(**dict.fromkeys(SIZES, np.nan))
    filled = fill(stones(3000, 0, n_other_columns), new)
    assert filled["x"].corr(truth["x"]) > 0.88
    assert filled["x"].corr(filled["y"]) > 0.99
    assert filled["x"].std() == pytest.approx(truth["x"].std(), rel=0.1)


def test_related_labels_that_fit_never_saw_missing():
    rng = np.random.default_rng(0)
    town = rng.integers(0, 6, 2000)
    table = pd.DataFrame({"town": town, "code": town}, dtype="category")
    table["north"] = (town >= 3) + rng.normal(0, 0.1, 2000)
    new = table[1500:].copy()
    new.loc[:, ["town", "code"]] = np.nan
    filled = fill(table[:1500], new)
    assert np.mean((filled["town"].astype(int) >= 3) == (town[1500:] >= 3)) > 0.95
    assert np.mean(filled["town"] == filled["code"]) > 0.95


def test_a_start_does_not_depend_on_the_batch():
    imputer = FairKNNImputer(random_state=0).fit(stones(500, 0).to_numpy())
    new = stones(60, 1).to_numpy(copy=True)
    new[:, :4][np.random.default_rng(0).random((60, 4)) < 0.7] = np.nan
    one_by_one = [imputer.transform(row[None])[0] for row in new]
    np.testing.assert_array_equal(imputer.transform(new), one_by_one)


@pytest.mark.parametrize("blank", ["", "  ", "\t"])
def test_blank_cells_are_missing(blank):
    table = pd.DataFrame({"job": ["cook", blank] * 5, "age": [blank, "30"] * 5})
    assert fill(table, table).drop_duplicates().to_numpy().tolist() == [["cook", "30"]]


@pytest.mark.parametrize("untidy", [" Zoë ", "Zoe\N{COMBINING DIAERESIS}"])
def test_an_untidy_label_predicts_as_the_tidy_one_and_is_kept(untidy):
    table = pd.DataFrame({"name": ["Al", "Zoë"] * 20, "pay": np.arange(40) % 2 * 100.0})
    table["pay"] += np.arange(40)
    new = pd.DataFrame({"name": ["Zoë"] * 9, "pay": np.nan})
    expected = fill(table, new).assign(name=untidy)
    assert fill(table, new.assign(name=untidy)).equals(expected)


@pytest.mark.parametrize("form", ["P{}", "{:05}"])
def test_no_row_gets_the_id_of_another(form):
    table = stones(30, 0).assign(id=[form.format(i) for i in range(30)])
    assert fill(table, table)["id"].equals(table["id"])
    with_blank_row = table.reindex(range(31))
    with pytest.raises(ValueError, match=r"Column 'id'.*row 30.*like ids"):
        fill(with_blank_row, with_blank_row)


@pytest.mark.parametrize(
    "labels",
    [
        ["1", "2", "3", "4+"],
        ["NA", "ZA"],
        ["A+", "A-", "0+", "AB-"],
        ["+", "-"],
        [">=7.25", "<7.25"],
        ["<18", "18-64", "65+"],
        ["None", "Mild"],
    ],
)
def test_ordinary_labels_are_not_refused(labels):
    table = pd.DataFrame({"label": [*labels * 10, None]})
    assert set(fill(table, table)["label"]) == set(labels)


def test_a_frame_that_forbids_duplicate_labels():
    table = pd.DataFrame({"a": [1, np.nan, 1], "b": ["x", "x", None]})
    table = table.set_flags(allows_duplicate_labels=False)
    assert fill(table, table).to_numpy().tolist() == [[1, "x"]] * 3


@pytest.mark.skipif(not hasattr(pl, "Categories"), reason="needs polars 1.32")
def test_named_polars_categories():
    dtype = pl.Categorical(pl.Categories("jobs", "survey", pl.UInt8))
    table = pl.DataFrame({"job": pl.Series(["cook", None, "cook"], dtype=dtype)})
    filled = FairKNNImputer().set_output(transform="polars").fit_transform(table)
    assert filled.schema == table.schema
    assert filled["job"].to_list() == ["cook"] * 3
