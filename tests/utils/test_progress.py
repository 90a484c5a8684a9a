"""Progress bars count the user's rows or queries."""

import re

import numpy as np
import pytest

from skfairnn import FairKNNClassifier, FairNeighborSampler
from skfairnn._utils import progress

from ..scripts import run

X = np.random.default_rng(0).random((5003, 2))


@pytest.fixture
def finished_bars(monkeypatch, capsys):
    """Return a function that lists the label and total of each newly finished bar."""
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)

    def read():
        lines = [line.split("\r")[-1] for line in capsys.readouterr().err.split("\n")]
        matches = [re.match(r"(.*): 100%.* (\d+)/\2 ", line) for line in lines if line]
        return [(match[1], int(match[2])) for match in matches]

    return read


def test_a_sampler_shows_one_bar_for_each_call(finished_bars):
    sampler = FairNeighborSampler(1, radius=0.1, verbose=True).fit(X)
    assert finished_bars() == [("Building the tree", 5003)]
    sampler.sample_neighbors(X[:701])
    assert finished_bars() == [("Querying", 701)]
    sampler.sample_neighbors(X[:701], max_uses=1)
    assert finished_bars() == [("Matching", 701)]


@pytest.mark.parametrize("n_neighbors", [5, "all"])
def test_a_predictor_shows_one_bar_for_each_call(n_neighbors, finished_bars):
    model = FairKNNClassifier(n_neighbors, radius=0.1, verbose=True).fit(X, X[:, 0] > 0.5)
    finished_bars()
    model.predict(X[:701])
    assert [total for _, total in finished_bars()] == [701]


def test_a_bar_leaves_the_start_method_open():
    script = """
        import multiprocessing
        from skfairnn._utils.progress import progress_bar
        with progress_bar("Working", 3, "row", verbose=True) as advance:
            advance(1)
        print(multiprocessing.get_start_method(allow_none=True))
    """
    assert run(script) == "None"
