"""Locality-sensitive hashing for the Hamming distance, by sampling columns."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._metrics.base import Space
from ..._metrics.geometry import MISMATCH
from ..._metrics.rows import take_columns
from ..._utils.typing import Array, Matrix
from .base import LSHBackend

_HASH_COST = 5.0


class BitSamplingLSH(LSHBackend):
    """Locality-sensitive hashing for the Hamming distance (Indyk and Motwani).

    The hash of a row is its value in a random column. The values need not be bits.

    The fitted attributes are those of `LSHBackend`.
    """

    name = "bit_sampling"
    _geometries = (MISMATCH,)

    #: The distinct columns that the hash functions read, sorted.
    _columns: Array
    #: For each hash function, the position of its column in ``_columns``.
    _column_of_function: Array

    def _hash_cost(self, space: Space) -> float:
        return _HASH_COST

    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        """Choose a random column for each hash function.

        Parameters
        ----------
        n_functions : int
            The number of functions to draw.
        rng : numpy.random.Generator
            The source of randomness.
        """
        columns = rng.integers(self.n_features_in_, size=n_functions)
        self._columns, self._column_of_function = np.unique(columns, return_inverse=True)

    def hash(self, X: Matrix) -> Array:
        """Return the value of each row in the column of each hash function.

        Parameters
        ----------
        X : ndarray or CSR matrix of shape (n_rows, n_features)
            The rows to hash.

        Returns
        -------
        values : ndarray of shape (n_rows, n_functions)
            The values in the chosen columns.
        """
        if sparse.issparse(X):
            distinct_columns = take_columns(X, self._columns).toarray()
            return distinct_columns[:, self._column_of_function]
        return X[:, self._columns[self._column_of_function]]

    def collision_probability(self, distance: "ArrayLike") -> Array:
        """Return the probability that two rows are equal in a random column.

        Parameters
        ----------
        distance : array-like
            Hamming distances: the fraction of the columns in which two rows differ.

        Returns
        -------
        probability : ndarray
            One minus each distance.
        """
        return 1 - np.clip(distance, 0, 1)
