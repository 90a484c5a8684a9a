"""
Matching cases to controls
==========================

Each case gets up to three controls of the same sex, within three years of age and two
points of body mass index (BMI). No control is used twice. In this synthetic cohort, the
cases are older, heavier and more often male than the controls. The plot shows that
matching removes almost all of these differences.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skfairnn import FairNeighborSampler

rng = np.random.default_rng(0)
n_people = 100_000
age = rng.integers(20, 90, n_people)
bmi = rng.normal(26, 4, n_people)
male = rng.integers(2, size=n_people)
people = pd.DataFrame({"age": age, "bmi": bmi, "male": male})
is_case = rng.logistic(size=n_people) < 0.04 * age + 0.1 * bmi + 0.5 * male - 9
cases = people[is_case]
controls = people[~is_case]

widths = {"age": 3, "bmi": 2}
matcher = FairNeighborSampler(3, metric="caliper", metric_params={"widths": widths})
matcher.set_params(if_short="pad", random_state=0)
matcher.fit(controls[list(widths)], strata=controls["male"])
_, rows = matcher.sample_neighbors(cases[list(widths)], strata=cases["male"], max_uses=1)

# If a case has too few controls, its row is padded with -1. Skip these entries.
case, turn = np.nonzero(rows >= 0)
pairs = pd.DataFrame(
    {"case": cases.index[case], "control": controls.index[rows[case, turn]]}
)
print(pairs.head(6))

mean_differences = {
    "All controls": cases.mean() - controls.mean(),
    "Matched controls": people.loc[pairs.case].mean() - people.loc[pairs.control].mean(),
}
standardized_differences = pd.DataFrame(mean_differences).div(people.std(), axis=0)

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
bars = standardized_differences.plot.barh(ax=ax).containers
ax.bar_label(bars[1], fmt="{:.3f}", padding=3)
ax.set(xlabel="Cases minus controls, in standard deviations")
plt.show()
