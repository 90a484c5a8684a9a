"""
Ball queries on a batch of point clouds
=======================================

Networks for point clouds group a fixed number of points around each center. Taking the
first points found favors whatever the scanner saw first; a fair draw covers the ball.
With each cloud as a stratum, one call serves the whole batch, though the clouds overlap.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfairnn import FairNeighborSampler

rng = np.random.default_rng(0)
directions = rng.normal(size=(3, 4000, 3))
clouds = np.stack(  # a sphere, a cube and an octahedron
    [
        points / np.linalg.norm(points, order, axis=1, keepdims=True)
        for points, order in zip(directions, [2, np.inf, 1], strict=True)
    ]
)
points, batch = clouds.reshape(-1, 3), np.repeat([0, 1, 2], 4000)

grouper = FairNeighborSampler(32, radius=0.3, random_state=0).fit(points, strata=batch)
centers = slice(None, None, 500)
_, rows = grouper.sample_neighbors(points[centers], strata=batch[centers], replace=True)
groups = points[rows].reshape(3, 8, 32, 3)  # clouds, centers, points, coordinates

_, axes = plt.subplots(
    1, 3, figsize=(9, 3.2), subplot_kw={"projection": "3d"}, layout="constrained"
)
for ax, cloud, own in zip(axes, clouds, groups, strict=True):
    ax.scatter(*cloud.T, s=1, color="0.5", alpha=0.3, depthshade=False)
    for group in own:
        ax.scatter(*group.T, s=8)
    ax.set_box_aspect((1, 1, 1), zoom=1.2)
    ax.set_axis_off()
plt.show()
