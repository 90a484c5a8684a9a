from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import NearestNeighbors
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfairnn import FairKNNClassifier, FairNeighborSampler
from skfairnn.audit import _statistics, audit_fairness, density_ratio
from skfairnn.strategies import ExactDegree, _bucket_weighted, _rejection

from ..datasets import clustered, reachable, scene
from ..fairness import repeated, true_distances

X, QUERIES = clustered("euclidean")


def audit(**parameters):
    sampler = FairNeighborSampler(
        radius=4, if_short="pad", random_state=0, **parameters
    ).fit(X)
    return sampler, audit_fairness(sampler, QUERIES, random_state=0)


def test_a_fair_sampler_sits_at_the_noise_floor():
    _, report = audit()
    assert (
        report.ball_size == np.sum(true_distances(QUERIES, X, "euclidean") <= 4, axis=1)
    ).all()
    np.testing.assert_allclose(report.noise_floor, 0.04, atol=0.001)
    assert report.tvd.mean() == pytest.approx(0.04, abs=0.006)
    assert (report.tvd == report.tvd_reachable).all()
    assert (report.recall == 1).all()
    assert "no evidence of bias" in repr(report)
    np.testing.assert_allclose(report.frequency_by_distance(4)[1], 1, atol=0.05)


@pytest.mark.exhaustive
def test_bias_toward_close_rows_is_shown():
    _, report = audit(strategy="bucket_weighted", n_hashes=8)
    assert (report.p_value < 1e-9).all()
    assert "biased on 5 of them" in report.summary()
    assert (np.diff(report.frequency_by_distance(4)[1]) < 0).all()


def test_unreachable_rows_count_against_the_true_ball_only():
    sampler, report = audit(n_hashes=12, n_tables=3)
    sizes = [len(rows) for rows in reachable(sampler, QUERIES)]
    np.testing.assert_allclose(report.recall * report.ball_size, sizes)
    assert (report.tvd >= 1 - report.recall - 1e-12).all()
    assert report.tvd_reachable.mean() < 0.05 < 0.2 < report.tvd.mean()


@pytest.mark.exhaustive
def test_a_fair_sampler_is_not_flagged_too_often():
    sampler, query, _ = scene("sieve", "euclidean")
    report = audit_fairness(sampler, repeated(query, 600), random_state=0)
    assert 0.02 < np.mean(report.p_value < 0.05) < 0.07
    assert report.tvd.mean() == pytest.approx(report.noise_floor[0], rel=0.03)


@pytest.mark.quick("^10-1$")
@pytest.mark.parametrize(
    ("n_rows", "mean"), [(2, 100), (3, 5), (10, 1), (50, 2), (300, 100)]
)
def test_the_p_value_is_calibrated_with_few_rows_or_draws(n_rows, mean):
    rng = np.random.default_rng(0)
    tables = rng.multinomial(n_rows * mean, np.full(n_rows, 1 / n_rows), 5000)
    p_values = np.array([_statistics.p_value(counts) for counts in tables])
    for level in 0.002, 0.01, 0.05:
        assert np.mean(p_values <= level) <= level + 2 * np.sqrt(level / 5000)


def test_another_index_is_audited_through_a_function():
    index, rng = NearestNeighbors(radius=4).fit(X), np.random.default_rng(0)

    def from_ball(query, size):
        return rng.choice(index.radius_neighbors([query])[1][0], size)

    def from_nearest(query, size):
        return rng.choice(index.kneighbors([query], 10)[1][0], size)

    def from_anywhere(query, size):
        return rng.integers(300, size=size)

    fair, narrow, wide = (
        audit_fairness(draw, QUERIES, data=X, radius=4)
        for draw in (from_ball, from_nearest, from_anywhere)
    )
    assert fair.p_value.min() > 0.001
    np.testing.assert_allclose(narrow.recall, 10 / narrow.ball_size)
    np.testing.assert_allclose(wide.outside, 1 - wide.ball_size / 300, atol=0.03)


def test_empty_balls_and_predictors():
    model = FairKNNClassifier(radius=4, random_state=0).fit(X, np.arange(300) % 2)
    report = audit_fairness(model, np.vstack([QUERIES[:1], QUERIES[:1] + 100]))
    assert np.isnan(report.tvd).tolist() == [False, True]
    assert report.summary().startswith("1 queries")
    assert "nothing to audit" in audit_fairness(model, QUERIES + 100).summary()


def test_plot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    _, report = audit()
    ax = report.plot(label="ours")
    np.testing.assert_array_equal(ax.lines[0].get_data(), report.frequency_by_distance())
    pyplot.close(ax.figure)


@pytest.mark.exhaustive
def test_density_ratio():
    distances = true_distances(QUERIES, X, "euclidean")
    expected = np.sum(distances <= 6, axis=1) / np.sum(distances <= 4, axis=1)
    sampler, _ = audit(n_hashes=12, n_tables=3)
    np.testing.assert_array_equal(density_ratio(sampler, QUERIES, 1.5), expected)
    assert np.isinf(density_ratio(sampler, QUERIES, 1e4, radius=0.001)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: audit_fairness(X, X), "or a callable"),
        (lambda s: audit_fairness(NearestNeighbors().fit(X), X), "Pass the radius"),
        (lambda s: audit_fairness(NearestNeighbors(), X, radius=1), "not fitted"),
        (lambda s: audit_fairness(lambda q, n: [0], X), "pass the data"),
        (
            lambda s: audit_fairness(lambda q, n: [0.5], X, data=X, radius=1),
            "row numbers",
        ),
        (lambda s: audit_fairness(s, X, 0), "draws_per_neighbor must be"),
        (lambda s: density_ratio(s, X, 0.5), "factor must be"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(FairNeighborSampler().fit(X))


def test_rows_admitted_by_approx_factor_do_not_starve_the_ball():
    sampler = FairNeighborSampler(radius=1, approx_factor=20, random_state=0).fit(X)
    report = audit_fairness(sampler, QUERIES, random_state=0)
    assert report.outside.min() > 0.9
    assert report.noise_floor.max() < 0.05
    assert "no evidence of bias" in report.summary()


class WithoutDegreeTest(ExactDegree):
    """One long call of it is fair, because the scan answers."""

    def _draw_until_stalled(self, search, job, state):
        _rejection.draw_by_rejection(
            search, job, _bucket_weighted.AcceptAll(), leave_stalled=True
        )


@pytest.mark.quick("-False$")
@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize(
    ("strategy", "biased"),
    [(WithoutDegreeTest(), True), ("rank", True), ("exact_degree", False)],
    ids=repr,
)
def test_it_sees_what_small_queries_get(strategy, biased, replace):
    sampler = FairNeighborSampler(radius=4, n_hashes=8, strategy=strategy, random_state=0)
    report = audit_fairness(sampler.fit(X), QUERIES, random_state=0, replace=replace)
    assert ((report.p_value < 1e-3) == biased).all()
    assert ((report.tvd > 2 * report.noise_floor) == biased).all()


def test_rank_perturbation_passes_and_keeps_its_ranks():
    sampler, report = audit(strategy="rank_perturbation")
    assert "no evidence of bias" in report.summary()
    assert not sampler._seeds.lasting_swaps.orders()


@pytest.mark.quick("^11$")
@pytest.mark.parametrize("size", [1, 6, 11, 12, 20])
def test_the_noise_floor_and_the_test_hold_for_any_number_of_neighbors(size):
    sampler, query, _ = scene("sieve", "euclidean", n_neighbors=size)
    report = audit_fairness(sampler, repeated(query, 300), random_state=0)
    assert report.tvd.mean() == pytest.approx(report.noise_floor[0], rel=0.05, abs=1e-12)
    assert np.mean(report.p_value < 0.05) < 0.08


@pytest.mark.parametrize("algorithm", ["brute", "kd_tree"])
def test_nearest_neighbors_reaches_only_its_k(algorithm):
    rows, queries = (pd.DataFrame(table).add_prefix("x") for table in (X, QUERIES))
    index = NearestNeighbors(metric="manhattan", algorithm=algorithm).fit(rows)
    report = audit_fairness(index, queries, radius=15)
    sizes = np.sum(true_distances(QUERIES, X, "manhattan") <= 15, axis=1)
    assert (report.ball_size == sizes).all()
    np.testing.assert_allclose(report.tvd, 1 - 5 / sizes)
    assert "biased on 5 of them" in report.summary()


def test_a_pipeline_is_audited_behind_its_steps():
    model = FairKNNClassifier(radius=3, random_state=0)
    pipeline = make_pipeline(StandardScaler(), "passthrough", make_pipeline(model))
    scaled = pipeline.fit(X, np.arange(300) % 2)[0].transform(QUERIES)
    report = audit_fairness(pipeline, QUERIES, random_state=0)
    assert (
        report.frequency == audit_fairness(model, scaled, random_state=0).frequency
    ).all()
    assert report.ball_size.min() > 5
    assert (density_ratio(pipeline, QUERIES) == density_ratio(model, scaled)).all()


@pytest.mark.parametrize(
    ("share", "shown"),
    [
        (0, "0.0%"),
        (1e-5, "under 0.1%"),
        (0.5, "50.0%"),
        (1 - 1e-5, "over 99.9%, but not all"),
        (1, "100.0%"),
    ],
)
def test_the_summary_never_rounds_to_all_or_none(share, shown):
    X = np.arange(10.0)[:, None]
    report = audit_fairness(FairNeighborSampler(radius=3).fit(X), X[:1], random_state=0)
    shares = np.array([share])
    lines = replace(report, recall=shares, outside=shares).summary().splitlines()
    assert lines[-2:] == [
        f"  neighbors reachable    {shown}",
        f"  draws outside the ball {shown}",
    ]
