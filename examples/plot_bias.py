"""
The bias of plain LSH
=====================

Locality-sensitive hashing (LSH) puts similar rows in the same buckets. The usual way to
get a random neighbor is to pick one of the query's buckets, and then a row in that
bucket. Close rows share more buckets with the query, so they are drawn more often. Fair
sampling uses the same hash tables, but gives every neighbor the same chance.

The hash tables can still miss a neighbor completely. By default, the probability is at
most one in a thousand for each neighbor. Such a miss happens in this example, and the
audit counts the affected query as biased. A higher ``recall`` makes misses rarer, and
``recall=1`` uses an exact index instead of LSH.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

from skfairnn import FairNeighborSampler
from skfairnn.audit import audit_fairness

digits = load_digits().data
queries = digits[:60]
X = digits[60:]

_, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
for label, strategy in [("Plain LSH", "bucket_uniform"), ("skfairnn", "exact_degree")]:
    sampler = FairNeighborSampler(radius=35, n_hashes=12, strategy=strategy)
    sampler.set_params(random_state=0).fit(X)
    report = audit_fairness(sampler, queries, random_state=0)
    print(f"{label}: {report}")
    report.plot(ax, label=label)
ax.set(title="Every row here is a neighbor. How often is it drawn?", ylim=(0, None))
ax.legend()
plt.show()
