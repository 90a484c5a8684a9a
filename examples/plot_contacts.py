"""
Spread on a contact graph
=========================

People meet in overlapping groups. A person's contacts are all the members of that
person's groups. :class:`~skfairnn.UnionSampler` draws uniformly from this union of
groups, without building the union.

A simpler method is to pick a group first, and then a member of the group. That method
is biased: most draws go to the few people in the small groups. The simulated outbreak
then spreads too slowly.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfairnn import UnionSampler

rng = np.random.default_rng(0)
n_people = 3000
people = np.arange(n_people)
# Each person is in four groups: a home of 2 people, a floor of 4, a house of 8 and a
# club of about 300. The offsets give every group a different id.
homes = people // 2
floors = 1500 + people // 4
houses = 2250 + people // 8
clubs = 2625 + rng.integers(10, size=n_people)
groups_of = np.column_stack([homes, floors, houses, clubs])
groups = [np.flatnonzero((groups_of == group).any(axis=1)) for group in range(2635)]


def outbreak(sampler):
    """Simulate an outbreak, and return the percentage infected by each day.

    For three days after falling ill, a person infects one random contact a day.
    """
    infection_day = np.where(people % 100 == 0, 0, np.inf)
    for day in range(1, 31):
        is_infectious = (day - 3 <= infection_day) & (infection_day < day)
        for person in np.flatnonzero(is_infectious):
            contact = sampler.sample(groups_of[person], outliers=[person])
            infection_day[contact] = np.minimum(infection_day[contact], day)
    return [100 * np.mean(infection_day <= day) for day in range(31)]


_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
strategies = {"Every contact equally": "auto", "A group, then a member": "bucket_uniform"}
for label, strategy in strategies.items():
    ax.plot(outbreak(UnionSampler(strategy, random_state=0).fit(groups)), label=label)
ax.set(xlabel="Day", ylabel="People infected so far, %")
ax.legend()
plt.show()
