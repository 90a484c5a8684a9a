"""Compare a search for the nearest rows with a fair draw of random neighbors.

The search always returns the same rows. The draw gives every neighbor the same chance.
"""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from skfairnn import FairKNNClassifier, FairNeighborSampler

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

sampler = FairNeighborSampler(n_neighbors=5, radius=32, random_state=0).fit(X_train)
repeated_query = np.tile(X_test[2], (10_000, 1))
n_within_radius = sampler.count_neighbors(repeated_query[:1])[0]
print(f"{n_within_radius:.0f} digits are within 32 of this one.")
print("Asking 10,000 times for five of them:")
for method in sampler.kneighbors, sampler.sample_neighbors:
    indices = method(repeated_query, return_distance=False)
    _, counts = np.unique(indices, return_counts=True)
    print(
        f"{method.__name__:>18} gives {len(counts)} different rows, "
        f"each {counts.min()} to {counts.max()} times"
    )

classifier = FairKNNClassifier(random_state=0).fit(X_train, y_train)
accuracy = classifier.score(X_test, y_test)
print(f"A vote among random neighbors labels {accuracy:.1%} of new digits correctly.")
