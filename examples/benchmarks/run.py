"""Time skfairnn beside its peers. Without arguments, every section runs in turn."""

import cliffs
import constraints
import costs
import drop_in
import everyday
import growth
import scores
import speed
from harness import Run

SECTIONS = {
    "everyday": everyday.against_trees,
    "tree-scaling": everyday.tree_scaling,
    "odd-jobs": everyday.odd_jobs,
    "cliffs": cliffs.hunt,
    "scores": scores.default_scores,
    "first-use": costs.first_use,
    "matching": constraints.matching,
    "constrained": constraints.constrained,
    "imputation": constraints.imputation,
    "peers": speed.against_peers,
    "backends": speed.by_backend,
    "unstructured": speed.unstructured,
    "near-duplicates": speed.near_duplicates,
    "exact": drop_in.exact_queries,
    "classification": drop_in.classification,
    "fairness": drop_in.fairness,
    "fitting": costs.fitting,
    "scaling": costs.scaling,
    "latency": costs.latency,
    "counts": growth.counts,
    "partial-fit": growth.growing,
    "dask": growth.sharded,
}

if __name__ == "__main__":
    run = Run(__doc__, SECTIONS, paths=["fashion", "wordnet", "lastfm"])
    for section in run.sections:
        SECTIONS[section](run)
