"""
Draws and ties among packed bit vectors
=======================================

Each image of a digit is converted to 64 bits, which are packed in 8 bytes. The Hamming
distance then takes only a few values, so many images are tied. This example repeats one
query many times. ``kneighbors`` returns only the images at the smallest distances, and
breaks ties at random. ``sample_neighbors`` returns all images that differ by at most
eight bits equally often.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

from skfairnn import FairNeighborSampler

bits = load_digits().data > 7
packed = np.packbits(bits, axis=1)
query = packed[:1]
rows = packed[1:]

sampler = FairNeighborSampler(
    radius=8 / 64, metric="hamming", metric_params={"packed": True}, random_state=0
)
sampler.fit(rows)

# List all the neighbors once. This is only needed to sort them by distance in the plot.
(distances,), (ball,) = sampler.radius_neighbors(query, sort_results=True)
n_queries = 5000
queries = np.repeat(query, n_queries, axis=0)
results = {
    "The nearest five": sampler.kneighbors(queries, return_distance=False),
    "Five fair draws": sampler.sample_neighbors(queries, return_distance=False),
}

_, axes = plt.subplots(2, figsize=(7, 4), sharex=True, layout="constrained")
bits_apart = np.rint(64 * distances).astype(int)
for ax, (title, indices) in zip(axes, results.items(), strict=True):
    counts = np.bincount(indices.ravel(), minlength=len(rows))[ball]
    colors = plt.cm.viridis(bits_apart / 9)
    ax.bar(np.arange(len(ball)), counts / n_queries, color=colors)
    ax.set(title=title, ylabel="Share of the queries")

tick_labels, tick_positions = np.unique(bits_apart, return_index=True)
axes[-1].set_xticks(tick_positions[1:], tick_labels[1:])  # The first has no room.
axes[-1].set_xlabel("The images in the ball, by the number of bits that differ")
plt.show()
