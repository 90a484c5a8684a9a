"""
Masking locations in a ring
===========================

To publish a map without showing where people live, replace each home by a random
address that is 1 to 3 km away. The haversine metric takes latitude and longitude in
radians, and its unit of distance is the radius of the Earth. This method blurs the
locations, but it gives no formal guarantee of privacy.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfairnn import FairNeighborSampler

KM = 1 / 6371  # one kilometer, in Earth radii
rng = np.random.default_rng(0)
towns = rng.normal([48.0, 11.0], [0.03, 0.05], (12, 2))
addresses = towns[rng.integers(12, size=8000)] + rng.normal(0, [0.008, 0.012], (8000, 2))
homes = addresses[:25]

masker = FairNeighborSampler(1, radius=3 * KM, metric="haversine", if_short="raise")
masker.set_params(random_state=0).fit(np.radians(addresses))
distances, rows = masker.sample_neighbors(np.radians(homes), min_radius=1 * KM)
masked = addresses[rows[:, 0]]

_, ax = plt.subplots(figsize=(7, 5), layout="constrained")
ax.scatter(*addresses.T[::-1], s=1, color="0.8")
ax.plot([homes[:, 1], masked[:, 1]], [homes[:, 0], masked[:, 0]], color="0.3", lw=0.8)
ax.scatter(*homes.T[::-1], label="True home", zorder=3)
ax.scatter(*masked.T[::-1], label="Published address", marker="s", zorder=3)
ax.set(title=f"Moved by {distances.min() / KM:.1f} to {distances.max() / KM:.1f} km")
ax.set(xlabel="Longitude", ylabel="Latitude", aspect=1 / np.cos(np.radians(48)))
ax.legend()
plt.show()
