"""Compare a search for the nearest rows with a fair draw of random neighbors.

The search always returns the same rows. The draw gives every neighbor the same chance.
"""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from skfairnn import FairKNNClassifier, FairNeighborSampler

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

repeated_query = np.tile(X_test[2], (10_000, 1))


def show(method):
    indices = method(repeated_query, return_distance=False)
    _, counts = np.unique(indices, return_counts=True)
    print(
        f"{method.__name__:>18} gives {len(counts)} different rows, "
        f"each {counts.min()} to {counts.max()} times"
    )


sampler = FairNeighborSampler(random_state=0).fit(X_train)
print("Asking 10,000 times for five digits like this one:")
show(sampler.kneighbors)
show(sampler.sample_neighbors)

within_radius = FairNeighborSampler(radius=32, random_state=0).fit(X_train)
n_within_radius = within_radius.count_neighbors(repeated_query[:1])[0]
print(f"Asking for five of the {n_within_radius:.0f} digits within a distance of 32:")
show(within_radius.sample_neighbors)

classifier = FairKNNClassifier(random_state=0).fit(X_train, y_train)
accuracy = classifier.score(X_test, y_test)
print(f"A vote among neighbors labels {accuracy:.1%} of new digits correctly.")
