"""
A random walk on the radius graph
=================================

Join every two rows within the radius, and one fair draw is one step of a random walk on
that graph, which never has to be built. Draws are independent, so walkers that meet do
not move on together. They spread along their own moon, and do not jump the gap.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_moons

from skfairnn import FairNeighborSampler

X, _ = make_moons(50_000, noise=0.04, random_state=0)
sampler = FairNeighborSampler(1, radius=0.15, random_state=0).fit(X)

walkers, places = np.full(400, np.linalg.norm(X - [-1, 0], axis=1).argmin()), {}
for step in range(1, 1001):
    walkers = sampler.sample_neighbors(X[walkers], return_distance=False)[:, 0]
    places[step] = X[walkers]

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.scatter(*X[::5].T, s=1, color="0.85")
for step in 1000, 100, 10:
    ax.scatter(*places[step].T, s=9, label=f"After {step:,} steps")
ax.set(xticks=[], yticks=[], aspect=1)
ax.legend(reverse=True)
plt.show()
