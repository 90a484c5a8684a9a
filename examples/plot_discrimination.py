"""
Testing for discrimination with similar records
===============================================

To test whether a group is treated worse, compare each record of that group with similar
records from the other group. Fair sampling gives every similar record the same chance.
A boolean mask, passed as ``weights``, limits the draws to the other group, so you need
no second index.

In this synthetic loan data, group B has lower incomes, and is *also* penalized at
middle incomes. The raw difference in approval rates mixes these two effects. The
comparison with similar records measures only the penalty.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

from skfairnn import FairNeighborSampler

rng = np.random.default_rng(0)
in_b = rng.random(100_000) < 0.4
income = rng.normal(-0.6 * in_b)
debt = rng.normal(size=len(in_b))
unbiased_chance = expit(1.5 * income - debt)
actual_chance = unbiased_chance * np.where(in_b & (abs(income) < 0.5), 0.6, 1)
approved = rng.random(len(in_b)) < actual_chance

records = np.column_stack([income, debt])
sampler = FairNeighborSampler(10, radius=0.15, if_short="pad", random_state=0)
sampler.fit(records)
peers = sampler.sample_neighbors(records[in_b], return_distance=False, weights=~in_b)
# Leave out the records that have fewer than ten similar records in the other group.
matched = peers[:, -1] >= 0
tested = np.flatnonzero(in_b)[matched]
differences = approved[peers[matched]].mean(axis=1) - approved[tested]

edges = np.arange(-2, 2.1, 0.25)
bands = np.digitize(income[tested], edges)
true_penalties = (unbiased_chance - actual_chance)[tested]


def percent_by_band(values):
    """Return the mean of the values in each income band, in percentage points."""
    return [100 * values[bands == band].mean() for band in range(1, len(edges))]


estimated_penalty = percent_by_band(differences)
true_penalty = percent_by_band(true_penalties)
raw_difference = 100 * (approved[~in_b].mean() - approved[in_b].mean())

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.stairs(
    estimated_penalty,
    edges,
    fill=True,
    alpha=0.6,
    label="Difference from similar records",
)
ax.stairs(true_penalty, edges, color="black", label="True penalty")
ax.axhline(
    raw_difference, color="C1", linestyle="--", label="Raw difference between the groups"
)
ax.set(xlabel="Income, standardized", ylabel="Fewer approvals for group B, points")
ax.set_ylim(top=33)
ax.legend(loc="upper left")
plt.show()
