"""
Matching cases to controls
==========================

Each case gets three controls of the same sex, within three years of age and two points
of body mass index. No control is used twice. In this made-up cohort the cases are older,
heavier and more often men; their matched controls are too.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skfairnn import FairNeighborSampler

rng, n = np.random.default_rng(0), 100_000
age, bmi, male = rng.integers(20, 90, n), rng.normal(26, 4, n), rng.integers(2, size=n)
people = pd.DataFrame({"age": age, "bmi": bmi, "male": male})
ill = rng.logistic(size=n) < 0.04 * age + 0.1 * bmi + 0.5 * male - 9
cases, controls = people[ill], people[~ill]

widths = {"age": 3, "bmi": 2}
matcher = FairNeighborSampler(3, metric="caliper", metric_params={"widths": widths})
matcher.set_params(if_short="pad", random_state=0)
matcher.fit(controls[list(widths)], strata=controls["male"])
_, rows = matcher.sample_neighbors(cases[list(widths)], strata=cases["male"], max_uses=1)

case, turn = np.nonzero(rows >= 0)  # -1 pads a case that found too few controls
pairs = pd.DataFrame(
    {"case": cases.index[case], "control": controls.index[rows[case, turn]]}
)
print(pairs.head(6))

gaps = {
    "All controls": cases.mean() - controls.mean(),
    "Matched controls": people.loc[pairs.case].mean() - people.loc[pairs.control].mean(),
}
_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
bars = pd.DataFrame(gaps).div(people.std(), axis=0).plot.barh(ax=ax).containers
ax.bar_label(bars[1], fmt="{:.3f}", padding=3)
ax.set(xlabel="Cases minus controls, in standard deviations")
plt.show()
