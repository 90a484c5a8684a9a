"""Small data is answered in NumPy: as fairly, and without the compiler."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skfairnn import FairNeighborSampler
from skfairnn._estimators.call import QueryCall
from skfairnn._index.arrivals import Arrivals
from skfairnn._index.small import SmallPart
from skfairnn._tasks import counting

from ..datasets import CONTAINERS, clustered, forced, reachable, scene
from ..fairness import assert_fair, assert_independent, repeated
from ..scripts import run


def is_small(sampler):
    return [isinstance(part, SmallPart) for part in sampler._index.parts] == [True]


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("replace", [False, True])
def test_draws_are_uniform_and_independent(replace, container):
    sampler, query, ball = scene("auto", "euclidean", container=container)
    assert is_small(sampler)
    calls = [
        sampler.sample_neighbors(repeated(query, 5100), 3, False, replace=replace)
        for _ in range(4)
    ]
    assert_fair(np.vstack(calls), ball, replace=replace)
    assert_independent(calls[0], calls[1])
    assert_independent(calls[0][0::2], calls[0][1::2])


@pytest.mark.parametrize("replace", [False, True])
def test_weights_hold_and_are_told_from_equal_chances(replace):
    sampler, query, ball = scene("auto", "euclidean", 6)
    weights = 1.0 + np.arange(300) % 3
    draws = sampler.sample_neighbors(
        repeated(query, 70_000), 1, False, replace=replace, weights=weights
    )
    assert_fair(draws, ball, weights=weights[ball])
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(draws, ball)


def test_many_draws_are_uniform_too():
    sampler, query, ball = scene("auto", "euclidean", 80)
    assert_fair(sampler.sample_neighbors(repeated(query, 6000), 40, False), ball)


@pytest.mark.parametrize("size", [25, 60])
def test_counts_are_exact_and_times_are_those_that_shards_merge_by(size):
    sampler, query, ball = scene("auto", "euclidean", 200)
    assert sampler.count_neighbors(query, rtol=0.4) == len(ball)
    call = QueryCall(sampler, repeated(query, 3000))
    queries = call.with_fresh_keys(call.queries_with_radius(), 0)
    arrivals = Arrivals.from_draws(
        sampler._index.draw_arrivals(call.make_request(queries, size))
    )
    assert counting.estimate_counts(arrivals).mean() == pytest.approx(len(ball), rel=0.02)
    low, high = counting.count_intervals(arrivals, 0.95).T
    assert 0.93 < np.mean((low <= len(ball)) & (len(ball) <= high)) < 0.98


@pytest.mark.parametrize("replace", [False, True])
def test_the_time_of_a_draw_tells_nothing_of_its_row(replace):
    """Or shards, which keep the earliest, would favor some rows."""
    sampler, query, _ = scene("auto", "euclidean", 6)
    call = QueryCall(sampler, repeated(query, 6000))
    request = call.make_request(
        call.with_fresh_keys(call.queries_with_radius(), 0), 2, replace=replace
    )
    rows, _, times = sampler._index.draw_arrivals(request)
    for gaps in np.diff(times, prepend=0).T:
        for column in rows.T:
            assert_independent(column, gaps < np.median(gaps))


@given(
    st.sampled_from([1e-160, 1e-30, 1.0, 1e8, 1e100]),
    st.sampled_from([0.0, 1e3, 1e12]),
    st.sampled_from([1.0, 1e9, 1e30]),
    st.sampled_from(CONTAINERS),
    st.integers(1, 40),
    st.integers(0, 1000),
)
def test_it_agrees_with_brute_force_to_the_bit(
    scale, offset, outlier, container, width, seed
):
    X, queries = (
        scale * (rows.round(1) + offset) for rows in clustered("l2", 200, width, seed)
    )
    X[:: 2 + seed % 200] *= outlier
    queries[0] *= outlier
    X, queries = container(X), container(queries)
    brute = forced("brute", "euclidean", X, 0)
    small = FairNeighborSampler(radius=0, if_short="pad", random_state=0).fit(X)
    assert is_small(small)
    nearest = brute.kneighbors(queries, 1 + seed % 20)
    np.testing.assert_equal(small.kneighbors(queries, 1 + seed % 20), nearest)
    radii = nearest[0][:, -1]
    assert reachable(small, queries, radius=radii) == reachable(
        brute, queries, radius=radii
    )


def test_growing_out_of_it():
    X = np.arange(2100.0)[:, None]
    sampler = FairNeighborSampler(radius=1).fit(X[:2000])
    assert is_small(sampler.partial_fit(X[2000:2040]))
    assert sampler.partial_fit(X[2040:2099]).backend_.name == "tree"
    assert not any(
        isinstance(p, SmallPart) for p in sampler.partial_fit(X[2099:])._index.parts
    )
    assert (sampler.kneighbors(X, 1)[1] == X).all()


@pytest.mark.exhaustive
def test_nothing_is_compiled_at_default_settings():
    script = """
        import gc, pickle, re, warnings, numba, numpy as np, skfairnn as s
        from scipy import sparse
        from sklearn.datasets import load_digits
        warnings.simplefilter("ignore")
        X, y = load_digits(return_X_y=True)
        for rows in X, X.astype("f4"), sparse.csr_array(X):
            for kind in s.FairKNNClassifier, s.FairKNNRegressor, s.FairNeighborSampler:
                model = kind().fit(rows[:900], y[:900]).partial_fit(rows[900:], y[900:])
                model = pickle.loads(pickle.dumps(model))
                for name in dir(model):
                    if re.search("^(pred|tran|vote|[a-z].*(neighbors|graph)$)", name):
                        if callable(method := getattr(model, name)):
                            levels = [[0.05, 0.95]] if "quantiles" in name else []
                            method(rows[:50], *levels)
                model.sample_neighbors(replace=True, weights=y + 1)
            s.audit.audit_fairness(model, rows[:2])
        s.UnionSampler().fit([{1, 2}, {2, 3}]).sample([0, 1], outliers=[1])
        for method in "predictive", "distance":
            s.FairKNNImputer(method=method, missing_values=16).fit_transform(X)
            s.FairKNNImputer(method=method, missing_values=7).fit_transform(X[:, :20])
        compiled = numba.core.dispatcher.Dispatcher
        kernels = [each for each in gc.get_objects() if type(each).__base__ is compiled]
        print(sum(len(kernel.signatures) for kernel in kernels))
    """
    assert run(script) == "0"


@pytest.mark.exhaustive
def test_compiling_is_logged_once(tmp_path):
    script = """
        import sys, warnings
        import skfairnn
        warnings.simplefilter("error")
        sys.stderr = sys.stdout  # where a record goes if logging is not set up
        sampler = skfairnn.FairNeighborSampler(radius=1, backend="tree")
        sampler.fit([[0.0]]).count_neighbors([[0.0]])
    """
    first, cached = (run(script, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.startswith("skfairnn is compiling")
    assert (first.count("compiling"), cached.count("compiling")) == (1, 0)
