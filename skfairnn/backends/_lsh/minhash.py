import numpy as np
from numpy.typing import ArrayLike

from ..._compiled.jit import kernel, read_only
from ..._compiled.random import mix_bits
from ..._metrics.base import Space
from ..._metrics.geometry import OVERLAP
from ..._metrics.rows import as_csr
from ..._utils.checks import is_positive_int, require
from ..._utils.records import saved_as
from ..._utils.tuning import LinearCost
from ..._utils.typing import Array, Matrix
from .base import LSHBackend

#: One function, by the items of a set.
_HASH = LinearCost(4, 0.4)


@kernel
def _lower(indptr: Array, items: Array, seeds: Array, out: Array) -> None:
    for i in range(len(out)):
        minima = out[i]
        for j in range(indptr[i], indptr[i + 1]):
            item = mix_bits(np.uint64(items[j]))
            for f in range(len(seeds)):
                minima[f] = min(minima[f], mix_bits(item + seeds[f]))


@saved_as(_seeds="_seeds")
class MinHashLSH(LSHBackend):
    """LSH for the Jaccard distance (Broder): a set's first item in a random order.

    Parameters
    ----------
    n_bits : int or None, default=None
        Keep only this many bits of each hash, from 1 to 32 (Li and König). The paper
        uses 1. None keeps them all, so that disjoint sets do not collide.

    Notes
    -----
    Its attributes are those of `LSHBackend`.
    """

    name = "minhash"
    _geometries = (OVERLAP,)

    _seeds: Array

    def __init__(self, n_bits: int | None = None) -> None:
        self.n_bits = n_bits

    def _check_parameters(self) -> None:
        valid = self.n_bits is None or (
            is_positive_int(self.n_bits) and self.n_bits <= 32
        )
        require(valid, "n_bits", self.n_bits, "an integer from 1 to 32, or None")

    def _hash_cost(self, space: Space) -> float:
        return _HASH(space.values_per_row)

    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        self._seeds = rng.integers(2**64, size=n_functions, dtype=np.uint64)

    def hash(self, X: Matrix) -> Array:
        X = as_csr(X)
        minima = np.full((X.shape[0], len(self._seeds)), 2**64 - 1, np.uint64)
        _lower(read_only(X.indptr), read_only(X.indices), read_only(self._seeds), minima)
        if self.n_bits is None:
            return minima
        return minima & np.uint64(2 ** int(self.n_bits) - 1)

    def collision_probability(self, distance: ArrayLike) -> Array:
        by_chance = 0.0 if self.n_bits is None else 0.5**self.n_bits
        return 1 - np.clip(distance, 0, 1) * (1 - by_chance)
