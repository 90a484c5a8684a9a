"""
Mining hard negatives
=====================

A model learns most from wrong answers that look nearly right. Here each digit gets five
negatives whose cosine similarity to it lies between 0.8 and 0.9. Its known positives, the
images of the same digit, are excluded. Every call gives a new draw.
"""

import matplotlib.pyplot as plt
from scipy import sparse
from sklearn.datasets import load_digits

from skfairnn import FairNeighborSampler

X, y = load_digits(return_X_y=True)
anchors, positives = X[:500], sparse.csr_array(y[:500, None] == y)

# The cosine distance is one minus the similarity.
miner = FairNeighborSampler(radius=0.2, metric="cosine", if_short="pad", random_state=0)
distances, negatives = miner.fit(X).sample_neighbors(
    anchors, min_radius=0.1, exclude=positives
)

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
drawn = {
    "Random rows": miner.sample_neighbors(anchors, radius=2, exclude=positives)[0],
    "Hard negatives": distances[negatives >= 0],
}
for name, values in drawn.items():
    ax.hist(1 - values.ravel(), bins=60, range=(0.4, 1), alpha=0.6, label=name)
ax.set(xlabel="Cosine similarity to the anchor", ylabel="Negatives")
ax.legend()
plt.show()
