"""
Explaining a prediction, with an interval
=========================================

``voters`` returns the rows that made a prediction, and ``predict_quantiles`` gives a
prediction interval for each query. The intervals are wide where the targets are noisy,
and narrow elsewhere.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfairnn import FairKNNRegressor

rng = np.random.default_rng(0)


def rides(n_rows):
    """Return hours of the day, and the minutes that a ride takes at those hours."""
    hours = rng.uniform(5, 22, n_rows)
    traffic = np.exp(-((hours - 8) ** 2) / 2) + np.exp(-((hours - 17.5) ** 2) / 3)
    minutes = 20 + 10 * traffic + (1 + 5 * traffic) * rng.gamma(2, size=n_rows)
    return hours[:, None], minutes


X, y = rides(3000)
model = FairKNNRegressor(random_state=0).fit(X, y)

query = [[17.0]]
(voters,), (weights,) = model.voters(query, return_distance=False, return_weights=True)
prediction = model.predict(query)[0]
print(f"At 17:00 the prediction is {prediction:.1f} minutes.")
print(
    f"That is the weighted mean of its {len(voters)} voters: {weights @ y[voters]:.1f}."
)

X_new, y_new = rides(3000)
low, high = model.predict_quantiles(X_new, [0.05, 0.95]).T
coverage = np.mean((low <= y_new) & (y_new <= high))
print(f"The 90% intervals hold {coverage:.0%} of new rides.")

hours = np.linspace(5, 22, 200)
low, high = model.predict_quantiles(hours[:, None], [0.05, 0.95]).T
_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.plot(X, y, ".", color="0.75", markersize=2, label="training rows")
ax.fill_between(hours, low, high, alpha=0.2, label="90% interval")
ax.plot(hours, model.predict(hours[:, None]), label="prediction")
sizes = 40 * weights / weights.max()
ax.scatter(
    X[voters], y[voters], sizes, "C1", zorder=2, label="voters at 17:00, by weight"
)
ax.plot(query, prediction, "k*", markersize=12, label="their mean")
ax.set(xlabel="Hour of the day", ylabel="Minutes for the ride")
ax.legend(loc="upper center", bbox_to_anchor=(0.45, 1))
plt.show()
