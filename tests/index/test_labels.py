"""``labels`` and ``exclude_labels``. `test_constraints` has their tests of fairness."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler
from skfairnn._requests.codebook import UNSEEN, Codebook

from ..datasets import reachable

X = np.zeros((4, 1))


def fitted(labels, kind=FairNeighborSampler):
    return kind(2, radius=1, if_short="pad").fit(X, [0, 1, 0, 1], labels=labels)


@pytest.mark.parametrize(
    ("labels", "excluded"),
    [
        ([5, -1, 5, -1], np.array([5.0, 2.5])),
        (list("baba"), pd.Series(["b", "c"], dtype="category")),
        (np.array([1, 0, 1, 0], "M8[D]"), np.array([24, 48], "M8[h]")),
        (pd.DataFrame({"a": list("mfmf"), "b": [7, 7, 7, 8]}), [("m", 7), ("m", 8)]),
    ],
)
def test_labels_agree_by_value_and_an_unseen_one_excludes_nothing(labels, excluded):
    found = reachable(fitted(labels), X[:2], exclude_labels=excluded)
    assert found == [[1, 3], [0, 1, 2, 3]]


@pytest.mark.parametrize(
    "kind", [FairNeighborSampler, FairKNNClassifier, FairKNNRegressor]
)
def test_labels_last_through_adding_removing_and_saving(kind):
    model = pickle.loads(pickle.dumps(fitted(list("baba"), kind)))
    model.partial_fit(X[:2], [0, 1], labels=["c", "a"]).remove([0])
    model = pickle.loads(pickle.dumps(model))
    assert reachable(model, X[:2], exclude_labels=["a", "c"]) == [[2, 4], [1, 2, 3, 5]]
    assert reachable(model, X[:1]) == [[1, 2, 3, 4, 5]]


def test_training_rows_as_queries():
    found = reachable(fitted(list("baba")), None, exclude_labels=list("baaa"))
    assert found == [[1, 3], [0, 2], [0], [0, 2]]


@pytest.mark.parametrize(
    ("labels", "excluded", "message"),
    [
        (None, [1, 2], "fitted without"),
        ([1, 2, 1, 2], [1], "exclude_labels must have one label.*each of the 2"),
        ([1, 2, 1, 2], ["1", "2"], "text, but in fit it held numbers"),
        ([1, 2, 1, 2], [1, None], "missing label, first in row 1"),
    ],
)
def test_bad_exclude_labels_are_refused(labels, excluded, message):
    with pytest.raises(ValueError, match=message):
        fitted(labels).sample_neighbors(X[:2], exclude_labels=excluded)


def test_every_batch_has_labels_or_none_has():
    with pytest.raises(ValueError, match="fitted with labels"):
        fitted([1, 2, 1, 2]).partial_fit(X)
    with pytest.raises(ValueError, match="fitted without"):
        fitted(None).partial_fit(X, labels=[1, 2, 1, 2])


def test_memory_does_not_grow_with_the_pairs():
    rng = np.random.default_rng(0)
    rows = rng.random((15_000, 2))
    labels = rng.integers(10, size=15_000)
    sampler = FairNeighborSampler(1, radius=0.1).fit(rows, labels=labels)
    sampler.sample_neighbors(rows[:5], exclude_labels=labels[:5])
    tracemalloc.start()
    drawn = sampler.sample_neighbors(rows, exclude_labels=labels)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (labels[drawn[:, 0]] != labels).all()
    assert peak < 15_000 * 1_500  # one byte for each excluded pair


@given(st.lists(st.lists(st.integers(0, 60), min_size=1), min_size=1, max_size=20))
def test_a_growing_codebook_agrees_with_a_dict(batches):
    codebook = Codebook()
    expected = {}
    for batch in batches:
        earlier, earlier_codes = codebook, codebook.as_dict()
        codebook, codes = codebook.with_rows_added(batch, len(batch), "labels")
        for label, code in zip(batch, codes, strict=True):
            assert expected.setdefault(label, code) == code
        assert earlier.as_dict() == earlier_codes
    assert sorted(expected.values()) == list(range(len(expected)))
    assert len(codebook.pages) <= np.log2(len(expected)) + 1
    codes = codebook.encode(np.arange(62), 62, "labels")
    assert codes.tolist() == [expected.get(label, UNSEEN) for label in range(62)]


def test_labels_and_strata_that_match_no_row_are_reported():
    sampler = fitted(list("baba"))
    with pytest.warns(UserWarning, match="No training row has any of the labels"):
        sampler.sample_neighbors(X[:2], exclude_labels=["A", "B"])
    assert reachable(sampler, X[:1], exclude_labels=["new"]) == [[0, 1, 2, 3]]

    sampler.set_params(if_short="warn").fit(X, strata=list("baba"))
    with pytest.warns(UserWarning, match="1 of 2 .* No training row has their strata"):
        sampler.sample_neighbors(X[:2], strata=["a", "B"])
