"""Define a custom LSH family that uses random grids, for the Manhattan distance."""

import numpy as np

from skfairnn.backends import LSHBackend


class GridLSH(LSHBackend):
    """Hash dense rows by the cell that they fall into in a randomly shifted grid."""

    metrics = ("manhattan",)

    def __init__(self, width=4.0):
        self.width = width  # the width of a grid cell, as a multiple of the radius

    def draw(self, n_functions, rng):
        """Draw a random grid for each hash function."""
        self.shifts_ = rng.random((n_functions, self.n_features_in_))
        # These random multipliers combine a cell's coordinates into one integer.
        self.labels_ = rng.integers(2**40, size=self.shifts_.shape)

    def hash(self, X):
        """Return the cell ids, with shape (n_rows, n_functions)."""
        scaled = X / (self.width * self.radius_)
        return np.column_stack(
            [
                np.floor(scaled + shifts).astype(np.int64) @ labels
                for shifts, labels in zip(self.shifts_, self.labels_, strict=True)
            ]
        )

    def collision_probability(self, distance):
        """Return a lower bound on the probability that two rows share a cell."""
        # In the worst case, the two rows differ in only one feature.
        return np.clip(1 - distance / (self.width * self.radius_), 0, 1)
