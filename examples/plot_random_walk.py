"""
A random walk on the radius graph
=================================

The radius graph connects every two rows that are within the radius of each other.
Drawing one random neighbor is one step of a random walk on this graph, so you never
need to build the graph. The draws are independent, so two walkers that meet do not
continue together. The walkers spread along the moon where they start, and do not jump
to the other moon.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_moons

from skfairnn import FairNeighborSampler

X, _ = make_moons(50_000, noise=0.04, random_state=0)
sampler = FairNeighborSampler(1, radius=0.15, random_state=0).fit(X)

# All 400 walkers start from the row that is closest to the point (-1, 0).
start_row = np.linalg.norm(X - [-1, 0], axis=1).argmin()
walkers = np.full(400, start_row)
positions = {}
for step in range(1, 1001):
    walkers = sampler.sample_neighbors(X[walkers], return_distance=False)[:, 0]
    positions[step] = X[walkers]

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.scatter(*X[::5].T, s=1, color="0.85")
for step in 1000, 100, 10:
    ax.scatter(*positions[step].T, s=9, label=f"After {step:,} steps")
ax.set(xticks=[], yticks=[], aspect=1)
ax.legend(reverse=True)
plt.show()
