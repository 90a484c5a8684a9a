"""The examples outside the gallery, which the documentation build runs."""

import doctest
import re
import runpy
import time
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV

from examples.own_family import GridLSH
from examples.own_strategy import Shuffle
from skfairnn import FairKNNClassifier

from .datasets import scene
from .fairness import assert_fair, repeated

EXAMPLES = Path(__file__).parent.parent / "examples"


def test_quickstart(capsys):
    runpy.run_path(str(EXAMPLES / "quickstart.py"))
    printed = capsys.readouterr().out
    ball = int(re.search(r"of the (\d+) digits", printed)[1])
    nearest, by_default, fair = np.array(
        re.findall(r"(\d+) diff.* (\d+) to (\d+)", printed), int
    )
    assert nearest.tolist() == [5, 10_000, 10_000]
    assert by_default[0] > 20
    assert fair[0] == ball > 20
    np.testing.assert_allclose(fair[1:], 50_000 / ball, rtol=0.15)
    assert float(re.search(r"([\d.]+)%", printed)[1]) > 95


def test_the_guides_timer_ignores_the_pause_of_a_first_call():
    page = (EXAMPLES.parent / "doc" / "guide" / "choosing.rst").read_text("utf-8")
    recipe = {}
    for example in doctest.DocTestParser().get_examples(page):
        if example.source.startswith(("import ", "def ")):
            exec(example.source, recipe)

    class SlowAtFirst:
        pause = 1.0

        def sample_neighbors(self, X):
            time.sleep(self.pause)
            self.pause = 0

    assert recipe["draw_seconds"](SlowAtFirst(), None) < 0.5


@pytest.mark.parametrize(
    ("backend", "strategy"), [(GridLSH(), "auto"), ("lsh", Shuffle(8))], ids=repr
)
def test_plug_ins_are_fair(backend, strategy):
    sampler, query, ball = scene(backend, "manhattan", strategy=strategy, recall=0.999)
    assert_fair(sampler.sample_neighbors(repeated(query, 5000), 6, False), ball)
    assert_fair(sampler.sample_neighbors(query, 60_000, False, replace=True)[0], ball)


@pytest.mark.exhaustive
def test_plug_ins_in_a_grid():
    model = FairKNNClassifier(metric="manhattan", backend=GridLSH(), strategy=Shuffle())
    model.set_params(n_hashes=3, neighborhood_size=10, random_state=0)
    grid = {"backend__width": [3.0, 6.0], "strategy__batch_size": [16]}
    search = GridSearchCV(model, grid, cv=2, error_score="raise")
    best = search.fit(*load_digits(return_X_y=True)).best_estimator_
    assert search.best_score_ > 0.85
    assert best.backend_.width == search.best_params_["backend__width"]
    assert best.strategy_.batch_size == 16
