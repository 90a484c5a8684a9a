"""Time skfairnn beside its peers. Without arguments, every section runs in turn."""

import runpy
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
import lsh
import matplotlib.pyplot as plt
import no_radius
import recommending
import scores
import self_tuning
import serving
import speed
from harness import Run


def picture(run: Run) -> None:
    """The README's, which is that of an example."""
    with plt.ion():  # so that showing it does not wait
        runpy.run_path(str(Path(__file__).parent.parent / "plot_drop_in.py"))
    run.save("shops", plt.gcf())


SECTIONS = {
    "picture": picture,
    "no-radius": no_radius.draws,
    "everyday": everyday.against_trees,
    "speedups": speed.speedups,
    "peers": speed.against_peers,
    "bits": bits.against_faiss,
    "growth": growth.cost_by_rows,
    "constrained": constraints.constrained,
    "exact": drop_in.exact_queries,
    "cliffs": cliffs.hunt,
    "first-use": costs.first_use,
    "one-query": serving.one_query,
    "sliding-window": serving.sliding_window,
    "fairness": drop_in.fairness,
    "exposure": recommending.exposure,
    "scores": scores.scores,
    "scaler-costs": scores.scaler_costs,
    "noisy-tables": self_tuning.noisy_tables,
    "intervals": scores.intervals,
    "rare-classes": scores.rare_classes,
    "voters": scores.voters,
    "matched-effect": constraints.matched_effect,
    "matching": constraints.matching,
    "imputation": imputing.real_tables,
    "imputation-bias": imputing_bias.bias,
    "pooling": imputing.pooling,
    "imputation-costs": imputing.costs,
    "backends": speed.by_backend,
    "near-duplicates": speed.near_duplicates,
    "lsh": lsh.strategies,
}

if __name__ == "__main__":
    run = Run(__doc__, SECTIONS, paths=["fashion", "wordnet", "lastfm"])
    for section in run.sections:
        SECTIONS[section](run)
