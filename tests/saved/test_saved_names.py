"""The keys in a saved file are declared apart from the names of attributes."""

import dataclasses
import inspect
import typing

import numpy as np
import pandas as pd
import pytest

from skfairnn import FairKNNImputer, FairKNNRegressor, FairNeighborSampler, UnionSampler
from skfairnn._saving import attributes
from skfairnn._utils.records import SAVED_KEYS, from_plain, saved_as, to_plain
from skfairnn.backends._base import Backend
from skfairnn.backends._names import BACKENDS


def test_a_renamed_field_reads_the_old_key_and_a_new_one_takes_its_default():
    @saved_as(low="lo")
    class Old(typing.NamedTuple):
        low: float

    @saved_as(minimum="lo", maximum="hi")
    @dataclasses.dataclass
    class New:
        minimum: float
        maximum: float = np.inf

    assert from_plain(New, to_plain(Old(2.0))) == New(2.0, np.inf)
    assert to_plain(New(2.0, 3.0)) == {"lo": 2.0, "hi": 3.0}


def test_a_named_tuple_without_keys_is_refused():
    class Undeclared(typing.NamedTuple):
        value: int

    with pytest.raises(TypeError, match="Undeclared needs @saved_as"):
        to_plain(Undeclared(1))


def test_every_field_of_a_saved_class_has_a_key():
    backends = {base for kind in BACKENDS.values() for base in kind.__mro__}
    for kind in {*SAVED_KEYS, *(base for base in backends if issubclass(base, Backend))}:
        fields = getattr(kind, "_fields", None) or [
            name
            for name, hint in inspect.get_annotations(kind, eval_str=True).items()
            if typing.get_origin(hint) is not typing.ClassVar and not name.endswith("_")
        ]
        keys = SAVED_KEYS.get(kind, {})
        assert set(keys) == set(fields), kind
        assert len(set(keys.values())) == len(keys), kind


def test_every_private_attribute_of_an_estimator_has_a_key():
    X = pd.DataFrame({"a": [0.0, 1.0, 2.0, 3.0], "b": [1.0, np.nan, 2.0, 4.0]})
    estimators = [
        FairNeighborSampler(1).fit(X[["a"]], strata=[0, 0, 1, 1]),
        FairKNNRegressor(1).fit(X[["a"]], X["a"]),
        FairKNNImputer().fit(X),
        FairKNNImputer(method="distance").fit(X),
        UnionSampler().fit([{1, 2}]),
    ]
    declared = {"_saved", *attributes._PLAIN_KEYS.values()}
    for estimator in estimators:
        private = {key for key in estimator.__getstate__() if key.startswith("_")}
        assert private <= declared, estimator
