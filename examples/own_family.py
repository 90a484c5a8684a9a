"""Your own LSH family: random grids, for the Manhattan distance on dense rows."""

import numpy as np

from skfairnn.backends import LSHBackend


class GridLSH(LSHBackend):
    """Two rows collide if a randomly shifted grid puts them in the same cell."""

    metrics = ("manhattan",)

    def __init__(self, width=4.0):
        self.width = width  # of a cell, in radii

    def draw(self, n_functions, rng):
        self.shifts_ = rng.random((n_functions, self.n_features_in_))
        self.labels_ = rng.integers(2**40, size=self.shifts_.shape)

    def hash(self, X):
        scaled = X / (self.width * self.radius_)
        return np.column_stack(
            [
                np.floor(scaled + shifts).astype(np.int64) @ labels
                for shifts, labels in zip(self.shifts_, self.labels_, strict=True)
            ]
        )

    def collision_probability(self, distance):
        # The worst case: all of the distance lies in one column.
        return np.clip(1 - distance / (self.width * self.radius_), 0, 1)
