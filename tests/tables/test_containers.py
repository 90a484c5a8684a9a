"""One small table in every container and type: the clean result, or the column's name."""

import datetime

import numpy as np
import pandas as pd
import pytest

from skfairnn import (
    FairKNNClassifier,
    FairKNNImputer,
    FairKNNRegressor,
    FairNeighborSampler,
)

from ..datasets import reachable

A, B = [1, 2, 3, 10, 11, 12], [5, 5, 5, 9, 9, 9]
GAPPY = [5, 5, None, 9, 9, None]
CLEAN = np.column_stack([A, B]).astype(float)


def polars():
    return pytest.importorskip("polars")


def arrow():
    return pytest.importorskip("pyarrow")


def masked(values):
    return np.ma.array(
        [7 if v is None else v for v in values], mask=[v is None for v in values]
    )


def in_pandas(make):
    return make, lambda a, b: pd.DataFrame({"a": a, "b": b})


def typed(dtype):
    return in_pandas(lambda values: pd.Series(values, dtype=dtype))


def in_polars(dtype):
    return (
        lambda values: polars().Series("b", values).cast(dtype(polars())),
        lambda a, b: polars().DataFrame({"a": a, "b": b}),
    )


def in_arrow(change=lambda array: array, join="table"):
    return (
        lambda values: change(arrow().array(values)),
        lambda a, b: getattr(arrow(), join)([a, b], names=["a", "b"]),
    )


def arrow_backed(change=lambda array: array):
    return in_pandas(
        lambda values: pd.Series(
            pd.arrays.ArrowExtensionArray(change(arrow().array(values)))
        )
    )


def side_by_side(a, b):
    return np.column_stack([a, b])


def encoded(array):
    return array.dictionary_encode()


#: How each makes a column from a list, and a table from two columns.
CONTAINERS = {
    "numpy": (lambda values: np.array(values, float), side_by_side),
    "numpy objects": (lambda values: np.array(values, object), side_by_side),
    "numpy with NA": (
        lambda values: np.array(list(pd.array(values)), object),
        side_by_side,
    ),
    "masked": (masked, lambda a, b: np.ma.column_stack([a, b])),
    "lists": (list, lambda a, b: [list(row) for row in zip(a, b, strict=True)]),
    "pandas float32": typed("float32"),
    "pandas objects": typed(object),
    "pandas Int64": typed("Int64"),
    "pandas Float32": typed("Float32"),
    "pandas category": typed("category"),
    "pandas Categorical": in_pandas(pd.Categorical),
    "pandas array": in_pandas(pd.array),
    "pandas Arrow": arrow_backed(),
    "pandas Arrow dictionary": arrow_backed(encoded),
    "polars Int8": in_polars(lambda pl: pl.Int8),
    "polars Float64": in_polars(lambda pl: pl.Float64),
    "polars Decimal": in_polars(lambda pl: pl.Decimal(9, 2)),
    "Arrow": in_arrow(),
    "Arrow chunks": in_arrow(lambda array: arrow().chunked_array([array[:2], array[2:]])),
    "Arrow dictionary": in_arrow(encoded),
    "Arrow batch": in_arrow(join="record_batch"),
}


def sampler():
    return FairNeighborSampler(radius=20, if_short="pad", random_state=0)


def as_rows(column, table):
    return sampler().fit(table).kneighbors(table, 6)[0]


def as_labels(column, table):
    return (
        FairKNNClassifier(2, radius=2, random_state=0).fit(CLEAN, column).predict(CLEAN)
    )


def as_targets(column, table):
    return FairKNNRegressor(2, radius=2, random_state=0).fit(CLEAN, table).predict(CLEAN)


def as_strata(column, table):
    both_ways = (column, B), (B, column), (table, CLEAN), (CLEAN, table)
    return [
        reachable(sampler().fit(CLEAN, strata=fitted), CLEAN, strata=asked)
        for fitted, asked in both_ways
    ]


def as_weights(column, table):
    return sampler().fit(CLEAN).sample_neighbors(CLEAN, weights=column)[1]


def as_radii(column, table):
    return sampler().fit(CLEAN).count_neighbors(CLEAN, radius=column)


def as_exclusions(column, table):
    return reachable(sampler().fit(np.zeros((13, 1))), np.zeros((6, 1)), exclude=table)


ROLES = {
    as_rows: "Column ('b'|1) of X contains NaN",
    as_labels: "y has a missing value.* row 2",
    as_targets: "Column ('b'|1) of y has a missing value.* row 2",
    as_strata: "strata has a missing label, first in row 2",
    as_weights: "weights has a missing value, first in row 2",
    as_radii: "radius has a missing value, first in row 2",
}


@pytest.mark.parametrize("role", ROLES, ids=lambda role: role.__name__)
@pytest.mark.parametrize("container", CONTAINERS)
def test_the_clean_result_or_a_message(container, role):
    column, table = CONTAINERS[container]
    result = role(column(B), table(column(A), column(B)))
    np.testing.assert_equal(result, role(np.array(B), CLEAN))
    with pytest.raises(ValueError, match=ROLES[role]):
        role(column(GAPPY), table(column(A), column(GAPPY)))


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_kind_of_gap_is_filled(container):
    column, table = CONTAINERS[container]
    for radius in 2, "adaptive":
        imputer = FairKNNImputer(
            neighborhood_size=2, radius=radius, sample_posterior=False
        )
        assert (imputer.fit_transform(table(column(A), column(GAPPY))) == CLEAN).all()


@pytest.mark.parametrize("container", ["masked", "pandas Int64", "polars Int8", "Arrow"])
def test_a_table_of_exclusions(container):
    column, table = CONTAINERS[container]
    expected = as_exclusions(None, CLEAN.astype(int))
    assert as_exclusions(None, table(column(A), column(B))) == expected
    with pytest.raises(
        ValueError, match="of exclude has a missing entry, first in row 2"
    ):
        as_exclusions(None, table(column(A), column(GAPPY)))


WORDS = {
    "lists": list,
    "numpy": np.array,
    "pandas": pd.Series,
    "pandas string": lambda values: pd.Series(values, dtype="string"),
    "pandas category": lambda values: pd.Series(values, dtype="category"),
    "polars": lambda values: polars().Series(values),
    "polars Categorical": lambda values: polars().Series(
        values, dtype=polars().Categorical
    ),
    "Arrow": lambda values: arrow().array(values),
    "Arrow dictionary": lambda values: encoded(arrow().array(values)),
}


@pytest.mark.parametrize("container", WORDS)
def test_words(container):
    words, gappy = (
        WORDS[container](own) for own in (list("aaabbb"), [*"aa", None, *"bbb"])
    )
    assert as_labels(words, None).tolist() == list("aaabbb")
    fitted = sampler().fit(CLEAN, strata=words)
    assert reachable(fitted, CLEAN[:1], strata=["b"]) == [[3, 4, 5]]
    with pytest.raises(ValueError, match=r"y has a missing value.* row 2"):
        as_labels(gappy, None)
    with pytest.raises(ValueError, match="missing label, first in row 2"):
        fitted.fit(CLEAN, strata=gappy)


@pytest.mark.parametrize("container", ["pandas array", "polars Int8", "Arrow"])
def test_a_column_of_words_or_times_in_x_is_named(container):
    column, table = CONTAINERS[container]
    words = WORDS[container.split()[0]]
    with pytest.raises(
        ValueError, match="Column 'b' of X holds values that are not numbers"
    ):
        sampler().fit(table(column(A), words(list("abcdef"))))
    times = words([datetime.datetime(2020, 1, day, 9) for day in A])
    with pytest.raises(ValueError, match=r"Column 'b' of X holds datetime64.*dominate"):
        sampler().fit(table(column(A), times))


@pytest.mark.parametrize("container", ["polars Int8", "Arrow"])
def test_names_are_kept_and_compared(container):
    column, table = CONTAINERS[container]
    fitted = sampler().fit(table(column(A), column(B)))
    assert fitted.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="feature names"):
        fitted.kneighbors(table(column(A), column(B)).select(["b", "a"]))
