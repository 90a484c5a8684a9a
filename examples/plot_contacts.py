"""
Spread on a contact graph
=========================

People meet in overlapping groups. A person's contacts are the union of their groups, and
:class:`~skfairnn.UnionSampler` draws from it without forming it.

Picking a group first, and then a member, looks similar and is not. Most of those draws go
to the same few people next door, and the simulated outbreak lags behind.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfairnn import UnionSampler

rng, n_people = np.random.default_rng(0), 3000
people = np.arange(n_people)
# Each person's groups: a home of 2, a floor of 4, a house of 8 and a club of about 300.
homes, floors, houses = people // 2, 1500 + people // 4, 2250 + people // 8
groups_of = np.column_stack(
    [homes, floors, houses, 2625 + rng.integers(10, size=n_people)]
)
groups = [np.flatnonzero((groups_of == group).any(axis=1)) for group in range(2635)]


def outbreak(sampler):
    """For three days after falling ill, a person infects one random contact a day."""
    fell_ill = np.where(people % 100 == 0, 0, np.inf)
    for day in range(1, 31):
        for person in np.flatnonzero((day - 3 <= fell_ill) & (fell_ill < day)):
            contact = sampler.sample(groups_of[person], outliers=[person])
            fell_ill[contact] = np.minimum(fell_ill[contact], day)
    return [100 * np.mean(fell_ill <= day) for day in range(31)]


_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ways = {"Every contact equally": "auto", "A group, then a member": "bucket_uniform"}
for label, strategy in ways.items():
    ax.plot(outbreak(UnionSampler(strategy, random_state=0).fit(groups)), label=label)
ax.set(xlabel="Day", ylabel="People infected so far, %")
ax.legend()
plt.show()
