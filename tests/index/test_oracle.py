"""Mixes of backend, parts, removals, saving and constraints, against brute force."""

import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skfairnn import FairNeighborSampler

from ..datasets import CONTAINERS, PAIRS, SURE, clustered, reachable, without_buffer
from ..fairness import true_distances


@pytest.mark.exhaustive
@settings(max_examples=200)
@given(
    st.sampled_from(
        [*PAIRS, ("auto", "euclidean"), ("auto", "chebyshev"), ("auto", "canberra")]
    ),
    st.sampled_from(CONTAINERS),
    st.lists(st.integers(1, 119), max_size=4, unique=True),
    st.sampled_from(["none", "mask", "numbers", "function"]),
    st.booleans(),
    st.booleans(),
    st.integers(0, 10_000),
)
def test_against_an_oracle(pair, container, cuts, weighting, training, replace, seed):
    (backend, metric), rng = pair, np.random.default_rng(seed)
    container = (
        container if (backend, metric) in [*PAIRS, ("auto", "euclidean")] else np.asarray
    )
    X, queries = clustered(metric, 120, 10, seed)
    removes = seed % 2
    training = training and not removes
    distances = true_distances(X if training else queries, X, metric)
    radius, cut = np.quantile(distances, [rng.uniform(0.02, 0.3), 0.1]) + 1e-7
    if training:
        np.fill_diagonal(distances, np.inf)
    queries = None if training else container(queries)
    sampler = FairNeighborSampler(radius=radius, metric=metric, backend=backend, n_jobs=2)
    sampler.set_params(recall=SURE, if_short="pad", random_state=seed)
    labels = rng.integers(4, size=120)
    for batch in np.split(X, sorted(120 - np.array(cuts, int) ** 2 // 120 - 1)):
        if len(batch):
            rows = getattr(sampler, "n_samples_fit_", 0) + np.arange(len(batch))
            with without_buffer() if seed % 5 else contextlib.nullcontext():
                sampler.partial_fit(container(batch), labels=labels[rows])
        if len(batch) and removes:
            # Often enough for the rows to be dropped, and at first even all of them.
            n_rows = sampler.n_samples_fit_
            share = rng.choice([0.2, 0.6, 1] if n_rows < 100 else [0.2, 0.6])
            rows = np.flatnonzero(rng.random(n_rows) < share)
            assert sampler.remove(rows) is sampler
            distances[:, rows] = np.inf
        if rng.random() < 0.2:
            sampler = pickle.loads(pickle.dumps(sampler))
    bounds = {}
    if seed % 3 == 0:
        bounds["exclude"] = rng.integers(120, size=(len(distances), 9))
        np.put_along_axis(distances, bounds["exclude"], np.inf, axis=1)
    if seed % 4 < 2:
        bounds["exclude_labels"] = rng.integers(5, size=len(distances))
        distances[bounds["exclude_labels"][:, None] == labels] = np.inf
    mask = rng.random(120) < 0.6
    weights, allowed = {
        "none": (None, True),
        "mask": (mask, mask),
        "numbers": (mask * rng.lognormal(0, 3, 120), mask),
        "function": (lambda d: np.where(d <= cut, 2.0, 0.0), distances <= cut),
    }[weighting]
    inside = distances <= radius
    balls = [np.flatnonzero(row).tolist() for row in inside & allowed]

    assert reachable(sampler, queries, weights=weights, **bounds) == balls
    found, rows = sampler.sample_neighbors(
        queries, 4, replace=replace, weights=weights, **bounds
    )
    for i, ball in enumerate(balls):
        drawn = rows[i][rows[i] >= 0]
        assert len(drawn) == (4 * bool(ball) if replace else min(4, len(ball)))
        assert set(drawn) <= set(ball)
        assert replace or len(set(drawn)) == len(drawn)
        np.testing.assert_allclose(found[i, : len(drawn)], distances[i, drawn], atol=1e-9)
    listed = sampler.radius_neighbors(queries, return_distance=False, **bounds)
    assert [ball.tolist() for ball in listed] == [
        np.flatnonzero(r).tolist() for r in inside
    ]
    assert (sampler.count_neighbors(queries, **bounds) == inside.sum(axis=1)).all()
    nearest = np.sort(distances)[:, :3]
    if np.isfinite(nearest).all():
        found, rows = sampler.kneighbors(queries, 3, **bounds)
        np.testing.assert_allclose(found, nearest, atol=1e-9)
        np.testing.assert_allclose(
            np.take_along_axis(distances, rows, 1), found, atol=1e-9
        )
