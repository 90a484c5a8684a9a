"""Plain LSH favors some neighbors over others. skfairnn does not."""

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from skfairnn import FairKNNClassifier, FairNeighborSampler
from skfairnn.audit import audit_fairness

X, queries, y, labels = train_test_split(*load_digits(return_X_y=True), random_state=0)

print("Drawing random neighbors of handwritten digits (a first run has to compile).")
samplers = {
    "plain LSH": FairNeighborSampler(radius=32, n_hashes=12, strategy="bucket_uniform"),
    "skfairnn": FairNeighborSampler(radius=32),
}
for name, sampler in samplers.items():
    sampler.set_params(random_state=0).fit(X)
    report = audit_fairness(sampler, queries[:50], random_state=0)
    closest, *_, farthest = report.frequency_by_distance()[1]
    print(
        f"{name:>10}: the closest neighbors get {closest:.2f} times their fair share, "
        f"the farthest {farthest:.2f}"
    )

classifier = FairKNNClassifier(n_neighbors=5, neighborhood_size=15, random_state=0)
accuracy = classifier.fit(X, y).score(queries, labels)
print(f"A vote among 5 random neighbors labels {accuracy:.1%} of new digits correctly.")
