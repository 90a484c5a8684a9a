"""Exact queries beside scikit-learn's, and the audit of the default backend."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import Row, Run, per_query
from jobs import Job, standard_jobs
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

from skfairnn.audit import audit_fairness


def exact_queries(run: Run) -> None:
    def rows(job: Job) -> Iterator[Row]:
        ours, queries = job.sampler(n_neighbors=10).fit(job.X), job.queries
        n_queries = 250 if job.X.shape[0] > 10**5 or job.metric == "jaccard" else 1000
        if job.metric == "jaccard":  # scikit-learn refuses it
            listing = partial(job.baseline(), size=0)
            others = {"kneighbors": listing, "radius_neighbors": listing}
        else:
            index = NearestNeighbors(
                n_neighbors=10, radius=job.peer_radius, algorithm="brute", n_jobs=-1
            )
            index.set_params(
                metric="cosine" if sparse.issparse(job.X) else "euclidean"
            ).fit(job.X)
            others = {
                "kneighbors": index.kneighbors,
                "radius_neighbors": index.radius_neighbors,
            }
        for method, other in others.items():
            both = {"ours": getattr(ours, method), "theirs": other}
            time, baseline = per_query(both, queries[:n_queries]).values()
            timings = {"skfairnn, µs": time, "baseline, µs": baseline}
            yield {
                "job": job.name,
                "method": method,
                **timings,
                "times faster": baseline / time,
            }

    run.report(
        "exact", (row for job in standard_jobs(run, wide=False) for row in rows(job))
    )


def fairness(run: Run) -> None:
    """The default backend against the true ball."""

    def audited(job: Job) -> Row:
        sampler = job.sampler().fit(job.X)
        sizes = sampler.count_neighbors(job.queries, rtol=0)
        chosen = np.flatnonzero((sizes >= 40) & (sizes <= 2000))[:50]
        report = audit_fairness(sampler, job.queries[chosen], random_state=0)
        return {
            "job": job.name,
            "backend": sampler.backend_.name,
            "distance from uniform": f"{report.tvd.mean():.4f}",
            "noise floor": f"{report.noise_floor.mean():.4f}",
            "reachable": f"{report.recall.mean():.4f}",
        }

    run.report("fairness", map(audited, standard_jobs(run, wide=False)))
