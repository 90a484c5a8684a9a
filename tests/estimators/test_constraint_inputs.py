"""The forms that constraints come in, and the errors for those that are wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skfairnn import FairKNNClassifier, FairNeighborSampler

from ..datasets import reachable

X = np.zeros((4, 1))
DAYS = np.array(["2020-01-02", "2020-01-01"] * 2, "M8[D]")
TABLE = pd.DataFrame({"sex": list("mfmf"), "site": [7, 7, 7, 8]})


def fitted(strata=None):
    return FairNeighborSampler(2, radius=1, if_short="pad", random_state=0).fit(
        X, strata=strata
    )


@pytest.mark.parametrize(
    ("strata", "asked"),
    [
        ([5, -1, 5, -1], np.array([5.0, 2.5])),
        (np.array([2**60 + 1, 2**60] * 2), [2**60 + 1, 0]),
        ([True, False] * 2, [1, 2]),
        (list("baba"), pd.Series(["b", "c"], dtype="category")),
        (pd.Categorical(list("baba"), list("zba")), np.array(["b", "z"])),
        (pd.Series([1, 0, 1, 0], dtype="Int64"), [[1], [9]]),
        (DAYS, pd.Series(pd.to_datetime(["2020-01-02", "2021-01-01"]))),
        (TABLE, [("m", 7), ("m", 8)]),
        (TABLE.to_numpy(), pd.DataFrame({"a": ["m", "x"], "b": [7.0, 7.0]})),
    ],
)
def test_labels_agree_by_value_and_an_unseen_one_has_no_rows(strata, asked):
    assert reachable(fitted(strata), X[:2], strata=asked) == [[0, 2], []]


def test_later_rows_bring_new_strata_and_a_new_fit_forgets_them():
    sampler = fitted(list("baba")).partial_fit(X[:2], strata=["c", "a"])
    assert reachable(sampler, X[:2], strata=["a", "c"]) == [[1, 3, 5], [4]]
    assert reachable(sampler.fit(X), X[:1]) == [[0, 1, 2, 3]]


@pytest.mark.parametrize(
    "exclude",
    [
        [[3, 0, 3], []],
        [{0, 3}, set()],
        pd.Series([np.array([0, 3], np.uint8), []], index=[9, 8]),
        sparse.csr_matrix(([0.0, 2.0], [0, 3], [0, 2, 2]), (2, 4)),
        sparse.coo_array(([True, True, False], ([0, 0, 1], [0, 3, 1])), (2, 4)),
    ],
)
def test_forms_of_exclude(exclude):
    assert reachable(fitted(), X[:2], exclude=exclude) == [[1, 2], [0, 1, 2, 3]]


def test_a_predictor_draws_under_constraints_too():
    model = FairKNNClassifier(radius=1, if_short="pad").fit(X, [0, 1, 0, 1])
    assert reachable(model, X[:2], exclude=np.array([1, 2])) == [[0, 2, 3], [0, 1, 3]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"min_radius": [0, 0, 0]},
            "min_radius must be a number, or one for each of the 2",
        ),
        (
            {"min_radius": [0, 1.5]},
            "not be above radius, but for query 1 they are 1.5 and 1",
        ),
        ({"min_radius": 0.5, "radius": [1, 0.2]}, "query 1 they are 0.5 and 0.2"),
        ({"min_radius": -1}, "min_radius must not be NaN, and may be negative only"),
        ({"exclude": [[0]]}, "1 entries, but there are 2 queries"),
        ({"exclude": [[0], [4]]}, "index 4 for query 1, which is out of range"),
        ({"exclude": [[-1], []]}, "index -1 for query 0"),
        ({"exclude": [[0.5], []]}, "row numbers.*float64"),
        ({"exclude": np.eye(2, 3, dtype=bool)}, "row numbers.*bool"),
        ({"exclude": 3}, "exclude must be"),
        ({"exclude": sparse.eye(2)}, r"shape \(2, 4\)"),
        ({"strata": None}, "fitted with strata"),
        ({"strata": TABLE}, "each of the 2 rows"),
        ({"strata": "m"}, "each of the 2 rows"),
        ({"strata": TABLE[:2][["site", "sex"]]}, "in fit it had"),
        ({"strata": ["m", "f"]}, "1 labels for each row, but in fit it had 2"),
        ({"strata": [("m", "7"), ("f", "7")]}, "text, but in fit it held numbers"),
        ({"strata": [("m", 7), (np.nan, 7)]}, "missing label, first in row 1"),
        ({"max_uses": 0}, "max_uses"),
        ({"max_uses": 1.5}, "max_uses"),
    ],
)
def test_a_bad_call_is_refused_and_changes_nothing(options, message):
    sampler, twin = fitted(TABLE), fitted(TABLE)
    with pytest.raises(ValueError, match=message):
        sampler.sample_neighbors(X[:2], **{"strata": TABLE[:2], **options})
    draws = [each.sample_neighbors(None, 20, replace=True)[1] for each in (sampler, twin)]
    assert (
        sampler._seeds.calls.n_calls == twin._seeds.calls.n_calls
        and (draws[0] == draws[1]).all()
    )


@pytest.mark.parametrize(
    "strata",
    [
        ["a", "b", None, "a"],
        np.array([1, 2, np.nan, 1]),
        pd.Series([1, 2, None, 1], dtype="Int64"),
        pd.Series(["a", "b", None, "a"], dtype="string"),
        pd.Series(["a", "b", None, "a"], dtype="category"),
        np.where([0, 0, 1, 0], np.datetime64("NaT", "D"), DAYS),
    ],
)
def test_a_missing_label_is_refused(strata):
    with pytest.raises(ValueError, match="missing label, first in row 2"):
        fitted(strata)


@pytest.mark.parametrize(
    "method",
    [
        *["partial_fit", "sample_neighbors", "count_neighbors", "transform"],
        *["kneighbors", "kneighbors_graph", "radius_neighbors", "radius_neighbors_graph"],
    ],
)
def test_strata_come_on_both_sides_or_on_neither(method):
    with pytest.raises(ValueError, match="fitted with strata"):
        getattr(fitted([0] * 4), method)(X)
    with pytest.raises(ValueError, match="fitted without"):
        getattr(fitted(), method)(X, strata=[0] * 4)


def test_a_stratum_too_small_for_kneighbors():
    with pytest.raises(ValueError, match="Too few rows are in their strata"):
        fitted([0, 0, 0, 1]).kneighbors(X[:1], strata=[1])


@pytest.mark.parametrize("scalar", [3, np.int64(3), np.array(3)], ids=repr)
def test_a_single_number_is_no_list_of_exclusions(scalar):
    sampler = FairNeighborSampler(1).fit(np.arange(9.0)[:, None])
    with pytest.raises(ValueError, match="exclude must be the row numbers"):
        sampler.sample_neighbors([[0]], exclude=scalar)
