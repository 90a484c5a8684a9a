"""
Swapping it in for NearestNeighbors
===================================

``FairNeighborSampler`` has the query methods of ``NearestNeighbors``. With
``selection="fair"``, ``kneighbors`` returns a random sample of the rows within the
radius, instead of the nearest rows. In this example, 300 customers near one spot each
ask for five shops within walking distance. The area of a dot shows how often that shop
is returned.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.neighbors import NearestNeighbors

from skfairnn import FairNeighborSampler

rng = np.random.default_rng(0)
shops = rng.uniform(-2, 2, (400, 2))
customers = rng.normal(0, 0.05, (300, 2))

searchers = {
    "NearestNeighbors": NearestNeighbors(radius=1),
    'FairNeighborSampler(selection="fair")': FairNeighborSampler(
        radius=1, selection="fair", random_state=0
    ),
}
_, axes = plt.subplots(1, 2, figsize=(7.5, 4.3), layout="constrained")
for ax, (name, searcher) in zip(axes, searchers.items(), strict=True):
    shown = searcher.fit(shops).kneighbors(customers, return_distance=False)
    times_shown = np.bincount(shown.ravel(), minlength=len(shops))
    ax.scatter(*shops.T, s=4, color="0.75")
    ax.scatter(*shops.T, s=times_shown, alpha=0.6)
    ax.add_patch(plt.Circle((0, 0), 1, fill=False, linestyle=":"))
    ax.set(
        title=name, xlabel=f"{np.count_nonzero(times_shown)} shops ever shown", aspect=1
    )
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), xticks=[], yticks=[])
plt.show()
