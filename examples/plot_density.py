"""
Density estimation by counting
==============================

To estimate the density at a point, divide the fraction of the rows that lie within a
radius by the volume of that ball. In this example, a ball holds up to about ten
thousand rows. ``count_neighbors`` estimates each count from about 400 draws, and also
returns a confidence interval.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import multivariate_normal

from skfairnn import FairNeighborSampler

rng = np.random.default_rng(0)
components = [multivariate_normal([-1.5, 0], 0.4), multivariate_normal([1.5, 0], 1.0)]
X = np.vstack([component.rvs(250_000, random_state=rng) for component in components])
line = np.column_stack([np.linspace(-4, 5, 90), np.zeros(90)])

sampler = FairNeighborSampler(radius=0.2, random_state=0).fit(X)
counts, intervals = sampler.count_neighbors(line, return_interval=True)
density_per_row = 1 / (len(X) * np.pi * 0.2**2)
true_density = sum(component.pdf(line) for component in components) / 2

_, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
ax.plot(line[:, 0], counts * density_per_row, ".", label="Estimate")
ax.fill_between(
    line[:, 0], *intervals.T * density_per_row, alpha=0.3, label="95% interval"
)
ax.plot(line[:, 0], true_density, "k", label="True density")
ax.set(xlabel="Position on a line through the data", ylabel="Density")
ax.legend()
plt.show()
