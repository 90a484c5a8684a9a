"""
Diverse recommendations by inner product
========================================

In a matrix factorization model, the score of an item for a user is the inner product of
their vectors. The top ten items are often the same for many users, because items with
long vectors score highest. This example instead draws ten items from *all* the items
that score above a threshold. The scores stay high, and much more of the catalog is
shown.

With ``metric="inner_product"``, the distance is ``1 - score``. So a score threshold of
1.5 is a radius of -0.5.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfairnn import FairNeighborSampler

rng = np.random.default_rng(0)
items = rng.normal(size=(3000, 12)) * rng.lognormal(0, 0.25, (3000, 1))
users = rng.normal(size=(5000, 12))
users /= np.linalg.norm(users, axis=1, keepdims=True)

sampler = FairNeighborSampler(10, metric="inner_product", radius=-0.5, random_state=0)
sampler.fit(items)
results = {
    "The top ten": sampler.kneighbors(users),
    "Ten of those above 1.5": sampler.sample_neighbors(users),
}

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, (distances, shown) in results.items():
    counts = np.sort(np.bincount(shown.ravel(), minlength=len(items)))[::-1]
    label = f"{name} (mean score {1 - distances.mean():.1f})"
    ax.plot(100 * counts.cumsum() / counts.sum(), label=label)
ax.set(xlabel="Items, from the most shown", ylabel="Share of all recommendations, %")
ax.legend()
plt.show()
