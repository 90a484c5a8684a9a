"""Your own strategy: shuffle the candidates, and check them a batch at a time."""

import numpy as np

from skfairnn.strategies import Strategy


class Shuffle(Strategy):
    """Uniform, because every candidate is listed once and the order is random."""

    def __init__(self, batch_size=64):
        self.batch_size = batch_size

    def sample(self, sets, is_neighbor, size, replace, rng):
        candidates = rng.permutation(np.unique(np.concatenate(sets)))
        found = []
        for start in range(0, len(candidates), self.batch_size):
            batch = candidates[start : start + self.batch_size]
            found.extend(batch[is_neighbor(batch)])
            if len(found) >= size and not replace:
                break
        return rng.choice(found, size) if replace and found else found[:size]
