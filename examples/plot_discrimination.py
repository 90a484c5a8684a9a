"""
Testing for discrimination with similar records
===============================================

To ask whether a group is treated worse, compare each of its records with similar
records from the other group. A fair sample lets every similar record count equally, and
a filter draws from one group without a second index.

In these made-up loans, group B earns less, and is *also* penalized at middle incomes.
The raw gap in approvals mixes the two; the comparison finds the penalty alone.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

from skfairnn import FairNeighborSampler

rng = np.random.default_rng(0)
in_b = rng.random(100_000) < 0.4
income, debt = rng.normal(-0.6 * in_b), rng.normal(size=len(in_b))
deserved = expit(1.5 * income - debt)
chance = deserved * np.where(in_b & (abs(income) < 0.5), 0.6, 1)
approved = rng.random(len(in_b)) < chance

records = np.column_stack([income, debt])
sampler = FairNeighborSampler(10, radius=0.15, if_short="pad", random_state=0).fit(
    records
)
peers = sampler.sample_neighbors(records[in_b], return_distance=False, weights=~in_b)
matched = peers[:, -1] >= 0  # leave out the records that few others resemble
tested = np.flatnonzero(in_b)[matched]
gaps = approved[peers[matched]].mean(axis=1) - approved[tested]

edges = np.arange(-2, 2.1, 0.25)
bands = np.digitize(income[tested], edges)
found, true = (
    [100 * values[bands == band].mean() for band in range(1, len(edges))]
    for values in (gaps, (deserved - chance)[tested])
)
raw = 100 * (approved[~in_b].mean() - approved[in_b].mean())

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.stairs(found, edges, fill=True, alpha=0.6, label="Gap to similar records")
ax.stairs(true, edges, color="black", label="True penalty")
ax.axhline(raw, color="C1", linestyle="--", label="Raw gap between the groups")
ax.set(xlabel="Income, standardized", ylabel="Fewer approvals for group B, points")
ax.set_ylim(top=33)
ax.legend(loc="upper left")
plt.show()
