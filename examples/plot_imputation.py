"""
Imputing from donors
====================

``KNNImputer`` fills a gap with the mean of five neighbors, so its values crowd toward the
trend. ``FairKNNImputer`` copies the value of one random neighbor, which keeps the spread.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.impute import KNNImputer

from skfairnn import FairKNNImputer

rng = np.random.default_rng(0)
age = rng.uniform(20, 65, 1500)
pay = 25 + 0.3 * age + rng.normal(0, 8, 1500)
lost = rng.random(1500) < 0.3
X = np.column_stack([age, np.where(lost, np.nan, pay)])

filled = {
    "The lost values": pay,
    "KNNImputer": KNNImputer().fit_transform(X)[:, 1],
    "FairKNNImputer": FairKNNImputer(random_state=0).fit_transform(X)[:, 1],
}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), sharey=True, layout="constrained")
for ax, (name, values) in zip(axes, filled.items(), strict=True):
    ax.scatter(age[lost], values[lost], s=6)
    ax.set(title=f"{name}: spread {values[lost].std():.1f}", xlabel="Age")
axes[0].set(ylabel="Pay")
plt.show()
