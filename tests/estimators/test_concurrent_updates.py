"""Threads that update and query one estimator at the same time."""

import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from skfairnn import FairKNNClassifier, FairNeighborSampler
from skfairnn._estimators import base
from skfairnn._estimators.call import QueryCall

X = np.arange(20.0)[:, None]
#: No wait of a passing test comes near this.
TIMEOUT = 30


class Pause:
    """Holds up the first thread that calls a function, after that call."""

    def __init__(self, monkeypatch, owner, name):
        self.reached = threading.Event()
        self.released = threading.Event()
        function = getattr(owner, name)

        def pausing(*args, **kwargs):
            result = function(*args, **kwargs)
            if not self.reached.is_set():
                self.reached.set()
                assert self.released.wait(TIMEOUT)
            return result

        monkeypatch.setattr(owner, name, pausing)


def unprotected(model, name):
    return getattr(type(model), name).__wrapped__.__get__(model)


@pytest.mark.parametrize("method_of", [getattr, unprotected])
def test_a_removal_during_an_addition_lasts(monkeypatch, method_of):
    model = FairNeighborSampler(radius=100).fit(X)
    pause = Pause(monkeypatch, base, "add_rows")
    with ThreadPoolExecutor(2) as pool:
        adding = pool.submit(method_of(model, "partial_fit"), [[20]])
        assert pause.reached.wait(TIMEOUT)
        removing = pool.submit(method_of(model, "remove"), [7])
        if method_of is unprotected:
            removing.result()
        pause.released.set()
        adding.result()
        removing.result()
    (ball,) = model.radius_neighbors([[0]], return_distance=False)
    is_right = sorted(ball) == [row for row in range(21) if row != 7]
    assert is_right == (method_of is getattr)


@pytest.mark.parametrize("method_of", [getattr, unprotected])
def test_a_query_does_not_wait_for_an_update_or_see_half_of_it(monkeypatch, method_of):
    model = FairKNNClassifier(1, radius=0).fit(X, np.arange(20) // 10)
    pause = Pause(monkeypatch, FairKNNClassifier, "_add_labels")
    with ThreadPoolExecutor(1) as pool:
        adding = pool.submit(method_of(model, "partial_fit"), [[20]], [-1])
        assert pause.reached.wait(TIMEOUT)
        probabilities = model.predict_proba([[0]]).tolist()
        pause.released.set()
        adding.result()
    assert (probabilities == [[1, 0]]) == (method_of is getattr)
    assert model.predict_proba([[0]]).tolist() == [[0, 1, 0]]


@pytest.mark.parametrize("method_of", [getattr, unprotected])
def test_a_query_keeps_the_state_of_its_start(monkeypatch, method_of):
    model = FairKNNClassifier(1, radius=0).fit(X, np.arange(20) // 10)
    pause = Pause(monkeypatch, QueryCall, "vote")
    with ThreadPoolExecutor(1) as pool:
        predicting = pool.submit(method_of(model, "predict_proba"), [[0]])
        assert pause.reached.wait(TIMEOUT)
        model.fit(X[::-1], 1 - np.arange(20) // 10)  # the same rows in reverse
        pause.released.set()
        assert (predicting.result().argmax() == 0) == (method_of is getattr)


def test_several_writers_and_readers():
    """Each row's label follows from its value, and every batch brings a new class."""
    model = FairKNNClassifier(1, radius=0).fit(X, np.zeros(20, int))
    batches = np.arange(20, 260).reshape(3, 20, 4)
    is_done = threading.Event()

    def write(own_batches):
        for values in own_batches:
            model.partial_fit(values[:, None], -(values // 4))

    def remove():
        for row in range(10, 20):
            model.remove([row])

    def read():
        while True:
            assert (model.predict(X[:10]) == 0).all()
            loaded = pickle.loads(pickle.dumps(model))
            assert len(loaded.classes_) == 1 + (loaded.n_samples_fit_ - 20) // 4
            if is_done.is_set():
                return

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            readers = [pool.submit(read) for _ in range(2)]
            writers = [*(pool.submit(write, own) for own in batches), pool.submit(remove)]
            errors = [writer.exception() for writer in writers]
            is_done.set()
            errors += [reader.exception() for reader in readers]
    finally:
        sys.setswitchinterval(interval)

    assert errors == [None] * 6
    values = batches.ravel()
    assert (model.predict(values[:, None]) == -(values // 4)).all()
    assert (model.kneighbors(X[10:], 1)[0] > 0).all()


def test_a_query_during_an_update_does_not_share_its_draws_with_a_later_one(monkeypatch):
    model = FairNeighborSampler(10, radius=100, random_state=0).fit(X)
    pause = Pause(monkeypatch, FairNeighborSampler, "_add_rows")
    with ThreadPoolExecutor(1) as pool:
        adding = pool.submit(model.partial_fit, [[1000]])
        assert pause.reached.wait(TIMEOUT)
        model.sample_neighbors([[0]])
        pause.released.set()
        adding.result()
    assert model._seeds.calls.n_calls == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_is_forked_during_an_update_can_update(monkeypatch):
    model = FairNeighborSampler(radius=100).fit(X)
    pause = Pause(monkeypatch, FairNeighborSampler, "_add_rows")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(model.partial_fit, [[20]])
        assert pause.reached.wait(TIMEOUT)
        child = os.fork()
        if child == 0:
            threading.Timer(TIMEOUT, os._exit, [1]).start()
            try:
                model.partial_fit(X)
            finally:
                os._exit(model.n_samples_fit_)
        pause.released.set()
        _, status = os.waitpid(child, 0)
    assert os.waitstatus_to_exitcode(status) == 40


def test_a_subclass_is_finalized_once_and_keeps_what_it_sets_during_a_fit():
    finalized = []

    class Counting(FairNeighborSampler):
        def __del__(self):
            finalized.append(True)

    def metric(a, b):
        model.metric_was_called = True
        return abs(a - b).sum()

    model = Counting(1, metric=metric, backend="brute")
    assert model.fit(X).metric_was_called
    assert model.kneighbors([[3]], return_distance=False).item() == 3
    assert not finalized


def test_saving_while_a_query_caches_a_value(monkeypatch):
    model = FairKNNClassifier(1, radius=2).fit(X, np.arange(20) % 2)
    index = model._index

    class Intruder:
        """Stands for a query that runs just as saving looks at an attribute."""

        def __get__(self, instance, owner):
            model.predict(X[:1])

    monkeypatch.setattr(type(index), "settings", Intruder(), raising=False)
    assert pickle.loads(pickle.dumps(model)).n_samples_fit_ == 20
