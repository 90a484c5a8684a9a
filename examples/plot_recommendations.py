"""
Diverse recommendations by inner product
========================================

In a factor model an item's score for a user is an inner product, and the top ten go to
the same few items with long vectors. Drawing ten from *all* the items that score above a
threshold keeps the recommendations good and shows far more of the catalog.

The distance is ``1 - score``, so a threshold of 1.5 is a radius of -0.5.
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
