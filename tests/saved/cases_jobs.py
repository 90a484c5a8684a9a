"""Matchers and imputers to save. An imputer comes with a table to fill."""

import datetime

import numpy as np

from skfairnn import FairKNNImputer, FairNeighborSampler

from .cases_votes import N_ROWS, measurements


def cases():
    X = measurements(4)
    strata = np.array([[f"site {j % 3}", j % 2] for j in range(len(X))], object)
    matcher = FairNeighborSampler(radius=1, metric="caliper", random_state=0)
    matcher.set_params(metric_params={"widths": [0.3, 0.5, np.inf, 1]})
    for rows in np.s_[:2000], np.s_[2000:N_ROWS]:
        matcher.partial_fit(X[rows], strata=strata[rows])
    yield "matcher", matcher

    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.3, np.nan, X)
    for name, rows in {
        "imputer": X[:N_ROWS],
        "imputer_small": gappy[:500],
        "imputer_by_cell": gappy[np.isnan(gappy).any(axis=1)],
    }.items():
        imputer = FairKNNImputer(method="distance", add_indicator=True, random_state=0)
        imputer.fit(rows)
        yield name, (imputer, {"X": gappy[N_ROWS:]})

    # Arrays of Python's own objects, so that no release of pandas is needed to open them.
    days = np.datetime64("2020-01-01") + np.rint(100 * X[:, :2]).astype("m8[D]")
    table = np.column_stack([days.astype(object), X[:, 2].astype(object)])
    month = datetime.timedelta(days=30)
    matcher = FairNeighborSampler(metric="caliper", random_state=0)
    matcher.set_params(
        metric_params={"widths": [(month, 2 * month), (np.inf, month), 0.2]}
    )
    matcher.fit(table[:N_ROWS]).remove(range(100))
    yield "matcher_by_dates", matcher

    kinds = np.array(["a", "b", "c", "d"], object)[np.digitize(X[:, 3], [-0.5, 0, 0.5])]
    mixed = np.where(np.isnan(gappy), None, np.column_stack([table, kinds]))
    together = np.where(np.isnan(gappy[:, [0, 0, 0, 3]]), np.nan, X)
    for name, rows, posterior in [
        ("imputer_gaps_together", together, False),
        ("imputer_predictive", gappy, False),
        ("imputer_mixed", mixed, True),
    ]:
        imputer = FairKNNImputer(sample_posterior=posterior, random_state=0)
        asked = {"X": rows[N_ROWS:]}
        yield name, (imputer.fit(rows[:800]), asked)

    # A column of two values, a column of many levels, and markers of missing values.
    sites = np.array([f"site {j % 90}" for j in range(len(X))], object)
    outcomes = np.where(X[:, 0] + X[:, 1] > 0, "yes", "no").astype(object)
    marked = np.column_stack(
        [X[:, :2] + np.arange(len(X))[:, None] % 90, outcomes, sites]
    )
    marked[np.isnan(gappy)] = "?"
    for name, posterior in ("imputer_levels", False), ("imputer_levels_posterior", True):
        imputer = FairKNNImputer(
            missing_values=["?", -9], sample_posterior=posterior, random_state=0
        )
        asked = {"X": marked[N_ROWS:]}
        yield name, (imputer.fit(marked[:800]), asked)
