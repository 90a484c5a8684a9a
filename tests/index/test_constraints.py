"""The constraints on a draw, alone and together, against brute force."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from skfairnn import FairNeighborSampler
from skfairnn.audit import audit_fairness, density_ratio

from ..datasets import EACH_BACKEND, SURE, clustered, reachable, without_buffer
from ..fairness import assert_fair, radius_holding, repeated, true_distances

KINDS = ["min_radius", "strata", "exclude", "exclude_labels"]
ALONE_AND_TOGETHER = [*([kind] for kind in KINDS), KINDS]
#: Also the path for small data, and a metric that scikit-learn computes.
BACKENDS = [*EACH_BACKEND, ("auto", "euclidean"), ("auto", "canberra")]
REPEATS = 15_000
#: Every sampler here has these labels, which only ``exclude_labels`` may look at.
LABELS = np.array(["x", "y", "z", "y", "z"])


def labels_of(rows):
    return LABELS[rows % len(LABELS)]


def constrained_scene(metric, kinds):
    """Rows, their strata, a radius, a call's arguments, and the ball that is left."""
    X, queries = clustered(metric, 400)
    query, strata = queries[:1], np.array(["a", "b"])[np.arange(400) % 2]
    distances = true_distances(query, X, metric)[0]
    radius = radius_holding(10 + 6 * len(kinds), query, X, metric)
    allowed, options = distances <= radius, {"X": repeated(query, REPEATS)}
    if "min_radius" in kinds:
        options["min_radius"] = radius_holding(4, query, X, metric)
        allowed &= distances >= options["min_radius"]
    if "strata" in kinds:
        options["strata"] = np.full(REPEATS, "b")
        allowed &= strata == "b"
    if "exclude_labels" in kinds:
        options["exclude_labels"] = np.full(REPEATS, "x")
        allowed &= labels_of(np.arange(400)) != "x"
    if "exclude" in kinds:
        options["exclude"] = np.tile(np.flatnonzero(allowed)[[0, -1]], (REPEATS, 1))
        allowed[options["exclude"][0]] = False
    return (
        X,
        strata if "strata" in kinds else None,
        radius,
        options,
        np.flatnonzero(allowed),
    )


def fitted_in_parts(X, strata, cuts, **parameters):
    settings = {"recall": SURE, "random_state": 0, "if_short": "pad", "n_jobs": 2}
    sampler = FairNeighborSampler(**settings, **parameters)
    for rows in np.split(np.arange(len(X)), cuts):
        batch_strata = None if strata is None else strata[rows]
        with without_buffer():
            sampler.partial_fit(X[rows], strata=batch_strata, labels=labels_of(rows))
    return sampler


@pytest.mark.quick("tree-euclidean-kinds3$")
@pytest.mark.parametrize(
    ("backend", "metric", "kinds"),
    [
        *((*pair, KINDS) for pair in BACKENDS),
        *itertools.product(
            ["tree", "sieve", "auto"], ["euclidean"], ALONE_AND_TOGETHER[:-1]
        ),
    ],
)
def test_draws_are_uniform_over_what_is_left(backend, metric, kinds):
    X, strata, radius, options, ball = constrained_scene(metric, kinds)
    sampler = fitted_in_parts(
        X, strata, [330], radius=radius, metric=metric, backend=backend
    )
    calls = [sampler.sample_neighbors(n_neighbors=3, **options)[1] for _ in range(2)]
    assert_fair(np.vstack(calls), ball)


def test_the_check_rejects_stepping_on_to_the_next_allowed_row():
    X, _, radius, options, ball = constrained_scene("euclidean", KINDS)
    sampler = FairNeighborSampler(1, radius=radius, random_state=0).fit(X)
    drawn = sampler.sample_neighbors(np.tile(options["X"], (6, 1)))[1]
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(ball[np.searchsorted(ball, drawn) % len(ball)], ball)


def test_with_weights():
    X, strata, radius, options, ball = constrained_scene("euclidean", KINDS)
    sampler = fitted_in_parts(X, strata, [330], radius=radius, backend="tree")
    weights = 1.0 + np.arange(400) % 3
    drawn = sampler.sample_neighbors(
        n_neighbors=8, replace=True, weights=weights, **options
    )[1]
    assert_fair(drawn, ball, replace=True, weights=weights[ball])


def test_probing_a_stratum_that_shares_its_nodes_with_others():
    rng = np.random.default_rng(0)
    X, strata = rng.random((3000, 2)), rng.integers(5, size=3000)
    sampler = fitted_in_parts(X, strata, [], radius=2, backend="tree")
    ball, queries = np.flatnonzero(strata == 2), np.full((160_000, 2), 0.5)
    assert_fair(
        sampler.sample_neighbors(queries, 20, strata=np.full(160_000, 2))[1], ball
    )


@pytest.mark.parametrize("kinds", ALONE_AND_TOGETHER, ids="+".join)
def test_across_dask_shards(kinds):
    da = pytest.importorskip("dask.array")
    from skfairnn.distributed import DaskFairNeighborSampler

    X, strata, radius, options, ball = constrained_scene("euclidean", kinds)
    sampler = DaskFairNeighborSampler(3, radius=radius, backend="tree", random_state=0)
    blocks = da.from_array(X, chunks=((30, 250, 120), -1))
    sampler.fit(blocks, strata=strata, labels=labels_of(np.arange(400)))
    assert_fair(
        np.vstack([sampler.sample_neighbors(**options)[1] for _ in range(2)]), ball
    )
    few = {
        name: value[:2] if np.ndim(value) else value for name, value in options.items()
    }
    assert sampler.count_neighbors(**few).tolist() == [len(ball)] * 2
    with pytest.raises(ValueError, match="max_uses"):
        sampler.sample_neighbors(**few, max_uses=1)


@pytest.mark.exhaustive
@settings(max_examples=120)
@given(
    st.sampled_from([*BACKENDS, ("tree", "euclidean"), ("tree", "cosine")]),
    st.sampled_from([[], [100], [90, 112]]),
    st.sampled_from([None, 1, 3, 40]),
    st.booleans(),
    st.integers(0, 10_000),
)
def test_against_an_oracle(pair, cuts, n_strata, training, seed):
    (backend, metric), rng = pair, np.random.default_rng(seed)
    X, queries = clustered(metric, 120, 10, seed)
    distances = true_distances(X if training else queries, X, metric)
    n, radius = len(distances), np.quantile(distances, 0.4) + 1e-7
    floors = np.quantile(distances, rng.uniform(0, 0.3, n)) - 1e-7
    floors = floors if metric == "inner_product" else floors.clip(0)
    strata, asked, same = None, None, np.ones(distances.shape, bool)
    if n_strata:
        strata = rng.integers(n_strata, size=120)
        asked = None if training else rng.integers(n_strata + 1, size=n)
        same = (strata if training else asked)[:, None] == strata
    if training:
        np.fill_diagonal(same, False)
    banned, mask = rng.random(distances.shape) < 0.2, rng.random(120) < 0.8
    exclude = (
        sparse.csr_array(banned)
        if seed % 2
        else [np.flatnonzero(row)[::-1] for row in banned]
    )
    options = {"min_radius": floors, "strata": asked, "exclude": exclude}
    allowed = same & ~banned & (distances >= floors[:, None])
    if seed % 3:
        options["exclude_labels"] = rng.choice([*LABELS, "unseen"], n)
        allowed &= options["exclude_labels"][:, None] != labels_of(np.arange(120))
    inside, queries = allowed & (distances <= radius), None if training else queries
    sampler = fitted_in_parts(
        X, strata, cuts, radius=radius, metric=metric, backend=backend
    )
    sampler = pickle.loads(pickle.dumps(sampler))

    def lists(table):
        return [np.flatnonzero(row).tolist() for row in table]

    assert reachable(sampler, queries, weights=mask, **options) == lists(inside & mask)
    assert [
        ball.tolist() for ball in sampler.radius_neighbors(queries, **options)[1]
    ] == lists(inside)
    assert (sampler.radius_neighbors_graph(queries, **options).toarray() == inside).all()
    assert (sampler.count_neighbors(queries, **options) == inside.sum(axis=1)).all()
    if same.sum(axis=1).min() >= 2:
        nearest = np.sort(np.where(same, distances, np.inf))[:, :2]
        np.testing.assert_allclose(
            sampler.kneighbors(queries, 2, strata=asked)[0], nearest, atol=1e-9
        )

    nearest = np.sort(np.where(allowed, distances, np.inf))
    sampler.set_params(if_short="pad", radius="adaptive", neighborhood_size=4)
    found = np.sort(sampler.sample_neighbors(queries, 120, **options)[0])
    # A ball ends before a tie that reaches three times its size, if some row is closer.
    is_closer = nearest < nearest[:, 3:4] - 1e-9
    last = np.where(np.isfinite(nearest[:, :12]), nearest[:, :12], -np.inf).max(axis=1)
    is_tied = np.isclose(nearest[:, 3], [nearest[:, 4], last], rtol=1e-6, atol=0)
    is_cut = is_tied.all(axis=0) & is_closer[:, 0]
    expected = np.where(is_cut[:, None] & ~is_closer, np.inf, nearest)
    np.testing.assert_allclose(found[:, :4], expected[:, :4], atol=1e-9)
    assert (np.where(np.isinf(found), -np.inf, found) <= nearest[:, 3:4] + 1e-9).all()
    if allowed.sum(axis=1).min() >= 3:
        sampler.set_params(if_short="nearest")
        found = sampler.sample_neighbors(queries, 3, radius=floors, **options)[0]
        np.testing.assert_allclose(np.sort(found), nearest[:, :3], atol=1e-9)


@pytest.mark.parametrize("backend", ["auto", "tree", "sieve", "brute"])
def test_both_ends_of_a_ring_are_included(backend):
    sampler = FairNeighborSampler(radius=5, backend=backend, if_short="pad")
    sampler.fit(np.arange(9.0)[:, None])
    assert reachable(sampler, [[0], [0]], min_radius=[3, 5]) == [[3, 4, 5], [5]]


def test_many_equal_rows_under_constraints():
    X = np.repeat([[0.0], [1.0], [2.0]], 1500, axis=0)
    sampler = FairNeighborSampler(2, radius=0.6, if_short="nearest").fit(X)
    rows = sampler.sample_neighbors([[0]], min_radius=0.5, exclude=[range(1501, 3000)])[1]
    assert rows[0, 0] == 1500 and rows[0, 1] >= 3000


def test_an_automatic_radius_counts_within_the_stratum():
    X, strata = np.random.default_rng(0).random((6000, 2)), np.arange(6000) % 30
    sampler = FairNeighborSampler(neighborhood_size=20, random_state=0).fit(
        X, strata=strata
    )
    assert 16 <= np.median(sampler.count_neighbors()) <= 24


def test_graphs_and_audits_take_strata():
    X, strata = np.random.default_rng(0).random((300, 2)), np.arange(300) % 3
    sampler = FairNeighborSampler(radius=0.3, selection="fair", random_state=0)
    for graph in sampler.fit_transform(X, strata=strata), sampler.kneighbors_graph():
        queries, rows = graph.tocoo().row, graph.tocoo().col
        assert (strata[queries] == strata[rows]).all()
    report = audit_fairness(sampler, X[:3], strata=strata[:3], random_state=0)
    assert (report.ball_size == sampler.count_neighbors(X[:3], strata=strata[:3])).all()
    assert report.p_value.min() > 1e-4
    assert density_ratio(sampler, X[:1], 9, strata=[0]) == 100 / report.ball_size[0]
