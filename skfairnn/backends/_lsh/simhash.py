"""Locality-sensitive hashing for the cosine distance, by random hyperplanes.

A random hyperplane through the origin separates two rows with probability ``angle / pi``.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..._compiled.projection import Projection
from ..._metrics.frame import Frame
from ..._metrics.geometry import ANGLE
from ..._utils.typing import Array, Matrix
from .._problem import Problem
from .base import LSHBackend


class SimHashLSH(LSHBackend):
    """Locality-sensitive hashing for the cosine distance (Charikar).

    The hash of a row is the side of a random hyperplane that it lies on.

    The fitted attributes are those of `LSHBackend`.
    """

    name = "simhash"
    _geometries = (ANGLE,)

    _frame: Frame
    #: Projects points on the normal vectors of all the hyperplanes.
    _projection: Projection

    def _configure(self, problem: Problem) -> None:
        super()._configure(problem)
        assert problem.frame is not None
        self._frame = problem.frame

    def _bytes_per_function(self) -> float:
        """Return the memory for one hyperplane: two float32 copies, while it is drawn."""
        bytes_per_coordinate = 8.0
        return bytes_per_coordinate * self._frame.n_coordinates

    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        """Draw a random hyperplane through the origin for each hash function.

        Parameters
        ----------
        n_functions : int
            The number of functions to draw.
        rng : numpy.random.Generator
            The source of randomness.
        """
        normals = rng.standard_normal(
            (self._frame.n_coordinates, n_functions), np.float32
        )
        is_sparse = self._frame.columns is not None  # Only a sparse frame lists columns.
        self._projection = Projection.from_matrix(normals, np.float32, is_sparse)

    def hash(self, X: Matrix) -> Array:
        """Return the side of each hyperplane that each row lies on.

        Parameters
        ----------
        X : ndarray or CSR matrix of shape (n_rows, n_features)
            The rows to hash.

        Returns
        -------
        values : ndarray of shape (n_rows, n_functions)
            True where the row is on the positive side.
        """
        return self._projection(self._frame.transform_rows(X)) > 0

    def collision_probability(self, distance: "ArrayLike") -> Array:
        """Return the probability that two rows lie on the same side of a hyperplane.

        Parameters
        ----------
        distance : array-like
            Cosine distances between two rows.

        Returns
        -------
        probability : ndarray
            ``1 - angle / pi``, for the angle that belongs to each distance.
        """
        angle = np.arccos(1 - np.clip(distance, 0, 2))
        return 1 - angle / np.pi
