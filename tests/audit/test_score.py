"""The score of fairness, and the warning about low recall."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import NearestNeighbors
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skfairnn import FairKNNClassifier, FairNeighborSampler
from skfairnn.audit import audit_fairness, fairness_score

X, y = load_digits(return_X_y=True)


@pytest.mark.quick("auto")
@pytest.mark.parametrize("backend", ["auto", "tree"])
@pytest.mark.parametrize("size", [1, 3, 50, 1500])
def test_a_perfect_sampler_scores_one_in_balls_of_any_size(size, backend):
    sampler = FairNeighborSampler(
        radius="adaptive", neighborhood_size=size, backend=backend
    )
    assert 0.975 < sampler.fit(X).score(X) <= 1
    assert 0.975 < sampler.score(None) <= 1


def test_it_is_the_share_of_the_ball_that_is_reached():
    sampler = FairNeighborSampler(radius=32, n_hashes=8, n_tables=4, random_state=0).fit(
        X
    )
    recall = audit_fairness(sampler, X[:32], 1, random_state=0).recall.mean()
    assert recall < 0.7 and sampler.score(X[:32]) == pytest.approx(recall, abs=0.02)


@pytest.mark.quick("-0.85|-0.2")
@pytest.mark.parametrize(
    ("parameters", "most"),
    [
        ({"strategy": "bucket_uniform"}, 0.7),
        ({"strategy": "bucket_weighted"}, 0.85),
        ({"strategy": "rank"}, 0.2),
        ({"approx_factor": 1.3}, 0.5),
    ],
)
def test_bias_lowers_it(parameters, most):
    sampler = FairNeighborSampler(radius=32, n_hashes=8, random_state=0, **parameters)
    assert sampler.fit(X).score(X) < most


@pytest.mark.parametrize("strategy", ["auto", "rank_perturbation"])
def test_it_is_repeatable_and_no_call_in_the_sequence(strategy):
    scored, untouched = (
        FairNeighborSampler(radius=32, strategy=strategy, random_state=0).fit(X)
        for _ in range(2)
    )
    assert scored.score(X) == scored.score(X)
    options = {"n_neighbors": 1, "return_distance": False}
    assert (
        scored.sample_neighbors(X, **options) == untouched.sample_neighbors(X, **options)
    ).all()


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, sparse.coo_matrix, list])
def test_a_scorer_reads_only_a_few_rows(container):
    seen = []
    spy = FunctionTransformer(lambda rows: seen.append(np.shape(rows)[0]) or rows)
    pipeline = make_pipeline(spy, FairKNNClassifier(random_state=0)).fit(container(X), y)
    assert fairness_score(pipeline, container(X), y) > 0.975
    assert seen[-1] == 32


def test_strata_go_with_their_rows():
    sampler = FairNeighborSampler(radius=40, random_state=0).fit(X, strata=y)
    assert sampler.score(X, strata=y) == fairness_score(sampler, X, strata=y) > 0.975
    with pytest.raises(ValueError, match="strata must have one label"):
        sampler.score(X, strata=y[:99])


@pytest.mark.exhaustive
def test_a_search_needs_no_scoring():
    grid = {"n_tables": [2, 60], "strategy": ["bucket_uniform", "exact_degree"]}
    search = GridSearchCV(
        FairNeighborSampler(radius=32, n_hashes=6, random_state=0), grid
    )
    assert search.fit(X).best_params_ == {"n_tables": 60, "strategy": "exact_degree"}


def test_what_cannot_be_scored():
    with pytest.warns(UserWarning, match="score is NaN"):
        assert np.isnan(FairNeighborSampler(radius=1).fit(X).score(X + 9))
    with pytest.raises(
        ValueError, match="estimator must be a fitted FairNeighborSampler"
    ):
        fairness_score(NearestNeighbors().fit(X), X)


@pytest.mark.parametrize(
    "estimator",
    [
        FairNeighborSampler(selection="fair"),
        FairNeighborSampler(if_short="nearest"),
    ],
)
def test_filling_from_a_poor_index_warns(estimator):
    with pytest.warns(UserWarning, match=r"only 0.0\d+.*nearest rows") as caught:
        estimator.set_params(n_hashes=20, n_tables=2).fit(X, y)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "change", [{"if_short": "pad"}, {"recall": 0.01}, {"n_hashes": 3}]
)
def test_it_does_not_warn_if_that_was_asked_for_or_mild(change):
    model = FairKNNClassifier(n_hashes=20, n_tables=2).set_params(**change).fit(X, y)
    assert model.recall_ < 0.999


def test_the_scored_queries_are_spread_over_sorted_rows():
    sampler = FairNeighborSampler(radius=30, random_state=0).fit(X)
    far_first = np.vstack([X[:32] + 1000, X[32:96]])
    assert sampler.score(far_first) > 0.95  # the first 32 alone would give NaN

    isolated_first = np.vstack([1000 * np.arange(1, 33)[:, None] + X[:32], X[:500]])
    assert sampler.fit(isolated_first).score(None) > 0.95
