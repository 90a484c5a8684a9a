import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._metrics.base import Space
from ..._metrics.geometry import MISMATCH
from ..._metrics.rows import take_columns
from ..._utils.records import saved_as
from ..._utils.typing import Array, Matrix
from .base import LSHBackend


@saved_as(_columns="_columns", _picks="_picks")
class BitSamplingLSH(LSHBackend):
    """LSH for the Hamming distance (Indyk and Motwani): the value in a random column.

    The values need not be bits. Its attributes are those of `LSHBackend`.
    """

    name = "bit_sampling"
    _geometries = (MISMATCH,)

    _columns: Array
    _picks: Array

    def _hash_cost(self, space: Space) -> float:
        return 5.0

    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        picks = rng.integers(self.n_features_in_, size=n_functions)
        self._columns, self._picks = np.unique(picks, return_inverse=True)

    def hash(self, X: Matrix) -> Array:
        if sparse.issparse(X):
            return take_columns(X, self._columns).toarray()[:, self._picks]
        return X[:, self._columns[self._picks]]

    def collision_probability(self, distance: ArrayLike) -> Array:
        return 1 - np.clip(distance, 0, 1)
