import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skfairnn._compiled.projection import Projection


@given(
    st.integers(1, 110),
    st.integers(1, 40),
    st.integers(1, 40),
    st.sampled_from([np.float32, np.float64]),
    st.booleans(),
)
def test_products_are_right_and_ignore_the_batch(n, width, n_outputs, dtype, is_sparse):
    rng = np.random.default_rng(n)
    X, matrix = rng.normal(size=(n, width)), rng.normal(size=(width, n_outputs))
    rows = sparse.csr_matrix(X) if is_sparse else X
    project = Projection.from_matrix(matrix, dtype, is_sparse)
    together = project(rows)
    np.testing.assert_allclose(together, X @ matrix, atol=200 * np.finfo(dtype).eps)
    assert (np.vstack([project(rows[i : i + 1]) for i in range(n)]) == together).all()
