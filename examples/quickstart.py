"""The nearest rows are always the same few. A fair draw gives every neighbor its turn."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from skfairnn import FairKNNClassifier, FairNeighborSampler

X, queries, y, labels = train_test_split(*load_digits(return_X_y=True), random_state=0)

sampler = FairNeighborSampler(n_neighbors=5, radius=32, random_state=0).fit(X)
one_digit = np.tile(queries[2], (10_000, 1))
print(
    f"{sampler.count_neighbors(one_digit[:1])[0]:.0f} digits are within 32 of this one."
)
print("Asking 10,000 times for five of them:")
for method in sampler.kneighbors, sampler.sample_neighbors:
    counts = np.unique(method(one_digit, return_distance=False), return_counts=True)[1]
    print(
        f"{method.__name__:>18} gives {len(counts)} different rows, "
        f"each {counts.min()} to {counts.max()} times"
    )

accuracy = FairKNNClassifier(random_state=0).fit(X, y).score(queries, labels)
print(f"A vote among random neighbors labels {accuracy:.1%} of new digits correctly.")
