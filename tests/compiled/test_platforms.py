"""Other integers, no compiler, and a compiler that checks bounds."""

import numpy as np
import pytest
from scipy import sparse

from skfairnn import FairKNNClassifier, FairNeighborSampler

from ..datasets import EACH_BACKEND, clustered
from ..scripts import run


def narrowed(function):
    """As on Windows before NumPy 2, where an integer has 32 bits unless one says more."""

    def narrow(*arguments, **options):
        result = function(*arguments, **options)
        said = "dtype" in options or any(isinstance(each, type) for each in arguments)
        wide = any(getattr(each, "dtype", None) == np.int64 for each in arguments)
        is_default = result.dtype == np.int64 and not (said or wide)
        return result.astype(np.int32) if is_default else result

    return narrow


@pytest.mark.quick("inverted")
@pytest.mark.parametrize(("backend", "metric"), [*EACH_BACKEND, ("inverted", "cosine")])
def test_no_result_depends_on_the_default_integer(backend, metric, monkeypatch):
    X = clustered(metric, 2500)[0]
    X = sparse.csr_array(X * (X > 0.5)) if backend == "inverted" else X

    def answers():
        settings = {"metric": metric, "backend": backend, "random_state": 0}
        sampler = FairNeighborSampler(if_short="pad", **settings).fit(X)
        model = FairKNNClassifier(**settings).fit(X, np.arange(2500) % 50)
        return (
            sampler.sample_neighbors(X[:50], max_uses=1),
            sampler.radius_neighbors_graph(X[:50]).indices,
            model.predict_proba(X[:50]),
        )

    expected = answers()
    for name in "arange", "cumsum", "full":
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    np.testing.assert_equal(answers(), expected)


@pytest.mark.exhaustive
def test_without_a_compiler_small_data_works():
    script = """
        import numpy as np, skfairnn
        model = skfairnn.FairKNNRegressor(1, radius=0)
        X = np.arange(3000.0)[:, None]
        print(model.fit(X[:99], X[:99, 0]).predict(X[7:8]))
        try:
            model.fit(X, X[:, 0])
        except RuntimeError as error:
            print(error)
    """
    prediction, message = run(script, NUMBA_DISABLE_JIT="1").splitlines()
    assert prediction == "[7.]" and "NUMBA_DISABLE_JIT is set" in message


@pytest.mark.exhaustive
def test_a_check_of_bounds_reports_from_helpers_and_through_pointers():
    script = """
        import numpy as np
        from skfairnn._compiled.jit import helper, kernel
        from skfairnn._metrics.pairs import pair_distance
        from skfairnn._metrics.precomputed import precomputed_pairs

        @helper
        def last(values, count):
            return values[count]

        direct = kernel(lambda values, count: last(values, count))
        hidden = kernel(lambda pairs, row: pair_distance(pairs, 0, row))
        pairs = precomputed_pairs(np.ones((1, 3)))
        for call, values in (direct, np.ones(3)), (hidden, pairs):
            try:
                print(call(values, 2))
                call(values, 3)
            except IndexError:
                print("caught")
    """
    assert run(script, NUMBA_BOUNDSCHECK="1").split() == ["1.0", "caught"] * 2
