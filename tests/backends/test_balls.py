"""Every backend gives its queries the whole ball, and equal chances in it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skfairnn import FairNeighborSampler
from skfairnn.backends import MinHashLSH, PStableLSH, SignSketch

from ..datasets import CONTAINERS, EXACT, PAIRS, clustered, forced, reachable, scene
from ..fairness import assert_fair, repeated, true_distances


@pytest.mark.quick("(?<!inner_product)-asarray")
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(("backend", "metric"), PAIRS)
def test_draws_are_uniform_over_the_true_ball(backend, metric, container):
    sampler, query, ball = scene(backend, metric, container=container)
    assert_fair(
        sampler.sample_neighbors(repeated(query, 1700 * len(ball)), 3, False), ball
    )


@pytest.mark.quick("euclidean|jaccard")
@pytest.mark.parametrize("width", [1, 15, 16, 17, 150])
@pytest.mark.parametrize(("backend", "metric"), [p for p in PAIRS if p[0] in EXACT])
def test_exact_backends_miss_nothing(backend, metric, width):
    """Enough rows for several groups of cells, and queries that fill no whole vector."""
    X, centers = clustered(metric, 2500, width)
    queries = np.vstack([centers, X[:14], 50 * centers[:2]])
    distances = true_distances(queries, X, metric)
    radii = np.quantile(distances, 0.03, axis=1) + 1e-7
    sampler = forced(backend, metric, X, float(np.median(radii)))
    expected = [np.flatnonzero(row).tolist() for row in distances <= radii[:, None]]
    assert reachable(sampler, queries, radius=radii) == expected
    np.testing.assert_allclose(
        sampler.kneighbors(queries, 7)[0], np.sort(distances)[:, :7], atol=1e-9
    )


@given(
    st.sampled_from([pair for pair in PAIRS if pair[0] in EXACT]),
    st.sampled_from([1e-30, 1e-6, 1.0, 1e8, 1e100]),
    st.sampled_from([0.0, 1e3, 1e12]),
    st.sampled_from([1.0, 1e9]),
    st.sampled_from(CONTAINERS),
    st.integers(0, 1000),
)
def test_screens_keep_the_boundary_at_any_scale(
    pair, scale, offset, outlier, container, seed
):
    X, queries = (scale * (rows + offset) for rows in clustered(pair[1], 200, 20, seed))
    X[0] *= outlier
    queries[0] *= outlier
    X, queries = container(X), container(queries)
    everything = forced("brute", pair[1], X, np.inf).radius_neighbors(queries)[0]
    radii = np.sort(np.stack(everything))[:, seed % 20]
    expected = [
        np.flatnonzero(d <= r).tolist() for d, r in zip(everything, radii, strict=True)
    ]
    assert reachable(forced(*pair, X, radii[1]), queries, radius=radii) == expected


@pytest.mark.parametrize(
    ("backend", "metric"),
    [
        ("pstable", "cosine"),
        ("sieve", "jaccard"),
        ("lsh", "chebyshev"),
        (MinHashLSH(), "l2"),
    ],
)
def test_an_unsuitable_backend_is_refused_by_name(backend, metric):
    name = getattr(backend, "name", backend)
    with pytest.raises(ValueError, match=f"Backend '{name}' does not support .*'brute'"):
        FairNeighborSampler(backend=backend, metric=metric).fit([[1.0], [2.0]])


@pytest.mark.parametrize("backend", [PStableLSH(0), MinHashLSH(64), SignSketch("many")])
def test_bad_backend_parameters_are_refused(backend):
    with pytest.raises(ValueError, match=f"{next(iter(backend.get_params()))} must be"):
        FairNeighborSampler(backend=backend).fit([[1.0], [2.0]])


@pytest.mark.quick("scales1-euclidean|scales2-cosine")
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("scales", [1, np.geomspace(1e-4, 1e3, 300), np.arange(300) < 20])
def test_the_sieve_keeps_rows_on_the_boundary_of_wide_balls(scales, metric):
    """Wide queries are projected in float32, and heads are compared in 16 bits."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(9000, 300)) * scales
    queries = X[::30] + rng.normal(size=(300, 300)) * np.geomspace(1e-7, 1, 300)[:, None]
    radii, nearest = forced("brute", metric, X, 1).kneighbors(queries, 1)
    sampler = forced("sieve", metric, X, 1)
    assert (sampler.sample_neighbors(queries, 1, radius=radii[:, 0])[1] == nearest).all()
    assert (sampler.kneighbors(queries, 1)[1] == nearest).all()
