"""Define a custom strategy that shuffles the candidates and checks them in batches."""

import numpy as np

from skfairnn.strategies import Strategy


class Shuffle(Strategy):
    """Draw neighbors by checking the candidates in random order.

    The draw is uniform, because each candidate appears exactly once in that order.
    """

    def __init__(self, batch_size=64):
        self.batch_size = batch_size

    def sample(self, sets, is_neighbor, size, replace, rng):
        """Return up to ``size`` neighbors of one query, from its sets of candidates."""
        candidates = rng.permutation(np.unique(np.concatenate(sets)))
        found = []
        for start in range(0, len(candidates), self.batch_size):
            batch = candidates[start : start + self.batch_size]
            found.extend(batch[is_neighbor(batch)])
            if len(found) >= size and not replace:
                break
        return rng.choice(found, size) if replace and found else found[:size]
