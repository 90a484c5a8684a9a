"""How the time of a draw grows with the rows."""

import numpy as np
from harness import Row, Run, per_query

from skfairnn import FairNeighborSampler


def cost_by_rows(run: Run) -> None:
    """One draw from balls of about 100, among a tenth of the rows and among all."""

    def row(name: str) -> Row:
        data = run.load(name)
        shuffled = np.random.default_rng(0).permutation(data.X)
        draws = {}
        for n_rows in len(shuffled) // 10, len(shuffled):
            sampler = FairNeighborSampler(
                1,
                neighborhood_size=100,
                metric=data.metric,
                if_short="pad",
                random_state=0,
            )
            draws[n_rows] = sampler.fit(shuffled[:n_rows]).sample_neighbors
        few, many = per_query(draws, data.queries[:2000]).values()
        return {
            "data": name,
            "backend": sampler.backend_.name,
            "a tenth of the rows, µs": few,
            "all the rows, µs": many,
            "ratio": many / few,
        }

    run.report("growth", map(row, ["cloud", "fashion", "patches", "glosses"]))
