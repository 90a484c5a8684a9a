import numpy as np
import pytest
from scipy import sparse, stats

from skfairnn._compiled.jit import kernel
from skfairnn._compiled.random import (
    as_seed,
    derive_keys,
    derive_seed,
    hash_rows,
    random_below,
    random_gamma,
    to_unit_interval,
)


@kernel
def fill_below(rng, n, out):
    for i in range(len(out)):
        out[i] = random_below(rng, n)


@kernel
def fill_gamma(rng, count, out):
    for i in range(len(out)):
        out[i] = random_gamma(rng, count)


def test_below_has_no_modulo_bias():
    """Without rejection, two residues in three would have 3/2 the chance of the third."""
    out = np.empty(60_000, np.int64)
    fill_below(derive_keys(0, 0), 3 * 2**61, out)
    assert stats.chisquare(np.bincount(out % 3)).pvalue > 1e-3
    assert stats.chisquare(np.bincount(out >> 61)).pvalue > 1e-3


@pytest.mark.parametrize("count", [1, 4, 5, 1000])
def test_gamma(count):
    out = np.empty(50_000)
    fill_gamma(derive_keys(0, count), count, out)
    assert stats.kstest(out, stats.gamma(count).cdf).pvalue > 1e-3


def test_one_key_is_derived_as_in_an_array():
    keys = np.array([0, 2**64 - 1, 12345], np.uint64)
    for label in 0, 7, 2**40:
        expected = derive_keys(keys, np.full(3, label))
        assert [derive_seed(key, label) for key in keys.tolist()] == expected.tolist()
        assert (derive_keys(keys, label) == expected).all()


def test_unit_excludes_both_ends():
    low, high = to_unit_interval(np.array([0, 2**64 - 1], np.uint64))
    assert 0 < low < high < 1


def test_a_row_has_one_hash_however_it_is_stored():
    X = np.array([[1.0, 0.0, 2.5], [2.5, 0.0, 1.0], [0.0, 0.0, 0.0]])
    expected = hash_rows(X)
    assert len(set(expected)) == 3
    for same in X.astype(np.float32), np.where(X == 0, -0.0, X), sparse.csr_matrix(X):
        assert (hash_rows(same) == expected).all()


@pytest.mark.parametrize("bad", [-1, 1.5, "seed"])
def test_a_bad_seed_is_refused(bad):
    with pytest.raises(ValueError, match="random_state must be"):
        as_seed(bad)
