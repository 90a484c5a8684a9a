"""
The bias of plain LSH
=====================

Locality-sensitive hashing (LSH) puts similar rows in the same buckets. The usual way to
get a random neighbor from it is to pick one of the query's buckets, then a row in that.
Close rows share more buckets with the query, so they come up more often. Fair sampling
uses the same tables and cancels that advantage.

The tables may still miss a neighbor altogether, by default with a chance of up to one in
a thousand. That happens here, and the audit counts each such query as biased. A higher
``recall`` makes it rarer, and ``recall=1`` takes an exact index in place of LSH.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

from skfairnn import FairNeighborSampler
from skfairnn.audit import audit_fairness

digits = load_digits().data
queries, X = digits[:60], digits[60:]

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
