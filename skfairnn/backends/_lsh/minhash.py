"""Locality-sensitive hashing for the Jaccard distance, by MinHash.

A row stands for the set of its nonzero columns, which are called its items. Each hash
function gives every item a pseudo-random number, and maps a set to the lowest number
among its items. Two sets get the same value if the lowest item of their union is in both.
The probability of that is their Jaccard similarity.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..._compiled.jit import kernel, read_only
from ..._compiled.random import mix_bits
from ..._metrics.base import Space
from ..._metrics.geometry import OVERLAP
from ..._metrics.rows import as_float64_csr
from ..._utils.checks import is_positive_int, require
from ..._utils.costs import LinearCost
from ..._utils.typing import Array, Matrix
from .base import LSHBackend

#: By the number of items in a set.
_HASH_COST = LinearCost(fixed=4, per_item=0.4)
#: Every minimum starts from this value, so it is also the hash of an empty set.
_MAX_UINT64 = 2**64 - 1


@kernel
def _find_min_hashes(indptr: Array, items: Array, seeds: Array, out: Array) -> None:
    """Lower ``out[i, function]`` to the least hash among the items of set ``i``."""
    for i in range(len(out)):
        minima = out[i]
        for j in range(indptr[i], indptr[i + 1]):
            mixed_item = mix_bits(np.uint64(items[j]))
            for function in range(len(seeds)):
                item_hash = mix_bits(mixed_item + seeds[function])
                minima[function] = min(minima[function], item_hash)


class MinHashLSH(LSHBackend):
    """Locality-sensitive hashing for the Jaccard distance (Broder).

    Each hash function puts all items in a random order. The hash of a set identifies the
    first of its items in that order.

    Parameters
    ----------
    n_bits : int or None, default=None
        Keep only this many bits of each hash, from 1 to 32 (Li and König). Aumüller et
        al. (2022) use 1. None keeps all the bits, so that disjoint sets do not collide.

    Notes
    -----
    The fitted attributes are those of `LSHBackend`.
    """

    name = "minhash"
    _geometries = (OVERLAP,)

    #: The uint64 seed of each hash function.
    _seeds: Array

    def __init__(self, n_bits: int | None = None) -> None:
        self.n_bits = n_bits

    def _check_parameters(self) -> None:
        n_bits = self.n_bits
        is_valid = n_bits is None or (is_positive_int(n_bits) and n_bits <= 32)
        require(is_valid, "n_bits", n_bits, "an integer from 1 to 32, or None")

    def _hash_cost(self, space: Space) -> float:
        return _HASH_COST(space.nonzeros_per_row)

    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        """Draw a random seed for each hash function.

        Parameters
        ----------
        n_functions : int
            The number of functions to draw.
        rng : numpy.random.Generator
            The source of randomness.
        """
        self._seeds = rng.integers(2**64, size=n_functions, dtype=np.uint64)

    def hash(self, X: Matrix) -> Array:
        """Return the lowest hash among the items of each set, under each function.

        Parameters
        ----------
        X : ndarray or CSR matrix of shape (n_rows, n_features)
            The sets to hash. The items of a row are its nonzero columns.

        Returns
        -------
        values : ndarray of shape (n_rows, n_functions)
            The minima as uint64. If ``n_bits`` is set, only their lowest bits are kept.
        """
        X = as_float64_csr(X)
        minima = np.full((X.shape[0], len(self._seeds)), _MAX_UINT64, np.uint64)
        _find_min_hashes(
            read_only(X.indptr), read_only(X.indices), read_only(self._seeds), minima
        )
        if self.n_bits is None:
            return minima
        low_bits_mask = np.uint64(2 ** int(self.n_bits) - 1)
        return minima & low_bits_mask

    def collision_probability(self, distance: "ArrayLike") -> Array:
        """Return the probability that one hash function gives two sets equal values.

        Parameters
        ----------
        distance : array-like
            Jaccard distances between two sets.

        Returns
        -------
        probability : ndarray
            The Jaccard similarity. If ``n_bits`` is set, this also includes the
            probability that two different minima agree in the bits that are kept.
        """
        # The minima differ with a probability equal to the distance. Even then, each kept
        # bit agrees half of the time.
        accidental_match = 0.0 if self.n_bits is None else 0.5**self.n_bits
        return 1 - np.clip(distance, 0, 1) * (1 - accidental_match)
