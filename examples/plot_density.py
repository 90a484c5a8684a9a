"""
Density estimation by counting
==============================

The share of the rows within a ball, over its volume, estimates the density. These balls
hold up to ten thousand rows or so, and ``count_neighbors`` sizes each from about 400
draws, with a confidence interval.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import multivariate_normal

from skfairnn import FairNeighborSampler

rng = np.random.default_rng(0)
parts = [multivariate_normal([-1.5, 0], 0.4), multivariate_normal([1.5, 0], 1.0)]
X = np.vstack([part.rvs(250_000, random_state=rng) for part in parts])
line = np.column_stack([np.linspace(-4, 5, 90), np.zeros(90)])

sampler = FairNeighborSampler(radius=0.2, random_state=0).fit(X)
counts, intervals = sampler.count_neighbors(line, return_interval=True)
per_row = 1 / (len(X) * np.pi * 0.2**2)

_, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
ax.plot(line[:, 0], counts * per_row, ".", label="Estimate")
ax.fill_between(line[:, 0], *intervals.T * per_row, alpha=0.3, label="95% interval")
ax.plot(line[:, 0], sum(part.pdf(line) for part in parts) / 2, "k", label="True density")
ax.set(xlabel="Position on a line through the data", ylabel="Density")
ax.legend()
plt.show()
