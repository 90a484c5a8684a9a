"""
Ball queries on a batch of point clouds
=======================================

Neural networks for point clouds group a fixed number of points around each center.
Taking the first points found within the radius favors the points that were scanned
first. A fair draw gives every point in the ball the same chance.

Here each cloud is a stratum, so a center only gets points from its own cloud. One call
can then query the whole batch, even though the clouds overlap in space.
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
points = clouds.reshape(-1, 3)
cloud_ids = np.repeat([0, 1, 2], 4000)

grouper = FairNeighborSampler(32, radius=0.3, random_state=0).fit(
    points, strata=cloud_ids
)
centers = slice(None, None, 500)
_, rows = grouper.sample_neighbors(
    points[centers], strata=cloud_ids[centers], replace=True
)
groups = points[rows].reshape(3, 8, 32, 3)  # (clouds, centers, points, coordinates)

_, axes = plt.subplots(
    1, 3, figsize=(9, 3.2), subplot_kw={"projection": "3d"}, layout="constrained"
)
for ax, cloud, cloud_groups in zip(axes, clouds, groups, strict=True):
    ax.scatter(*cloud.T, s=1, color="0.5", alpha=0.3, depthshade=False)
    for group in cloud_groups:
        ax.scatter(*group.T, s=8)
    ax.set_box_aspect((1, 1, 1), zoom=1.2)
    ax.set_axis_off()
plt.show()
