"""Time skfairnn beside its peers. Without arguments, every section runs in turn."""

import runpy
from functools import partial
from pathlib import Path

import bits
import cliffs
import constraints
import costs
import drop_in
import everyday
import growth
import imputing
import imputing_bias
import loops
import lsh
import matplotlib.pyplot as plt
import no_radius
import recommending
import scores
import self_tuning
import serving
import speed
import votes
from harness import Run


def picture(run: Run) -> None:
    """The README's, which is that of an example."""
    with plt.ion():  # so that showing it does not wait
        runpy.run_path(str(Path(__file__).parent.parent / "plot_drop_in.py"))
    run.save("shops", plt.gcf())


SECTIONS = {
    "picture": picture,
    "no-radius": no_radius.draws,
    "landmark-costs": no_radius.landmark_costs,
    "everyday": everyday.against_trees,
    "speedups": speed.speedups,
    "peers": speed.against_peers,
    "bits": bits.against_faiss,
    "bits-large": bits.ten_million,
    "lsh": lsh.strategies,
    "grid": lsh.grid,
    "exact": drop_in.exact_queries,
    "serving": serving.queries,
    "removal": serving.removal,
    "sliding-window": serving.sliding_window,
    "loops": loops.costs,
    "negatives": loops.negatives_memory,
    "fairness": drop_in.fairness,
    "exposure": recommending.exposure,
    "matching": constraints.matching,
    "risk-sets": constraints.risk_sets,
    "constrained": constraints.constrained,
    "imputation": imputing.real_tables,
    "imputation-together": imputing.together,
    "imputation-costs": imputing.costs,
    "imputation-bias": imputing_bias.bias,
    "pooling": imputing.pooling,
    "scores": scores.scores,
    "scaler-costs": scores.scaler_costs,
    "noisy-tables": self_tuning.noisy_tables,
    "auto-fits": self_tuning.fits,
    "whole-balls": self_tuning.whole_balls,
    "intervals": scores.intervals,
    "rare-classes": scores.rare_classes,
    "voters": scores.voters,
    "votes": votes.vote_costs,
    "classification": drop_in.classification,
    "odd-jobs": everyday.odd_jobs,
    "cliffs": cliffs.hunt,
    "first-use": costs.first_use,
    "fitting": costs.fitting,
    "tree-scaling": everyday.tree_scaling,
    "growth": growth.cost_by_rows,
    "partial-fit": growth.growing,
    "dask": growth.sharded,
    "near-duplicates": speed.near_duplicates,
    "planner": partial(cliffs.hunt, with_rivals=True),
    "backends": speed.by_backend,
    "counts": growth.counts,
}

if __name__ == "__main__":
    run = Run(__doc__, SECTIONS, paths=["fashion", "wordnet", "lastfm"])
    for section in run.sections:
        SECTIONS[section](run)
