"""
From a raw survey to a pooled estimate
======================================

Older people more often leave out their pay. ``KNNImputer`` fills a gap with a mean, so
its values crowd toward the trend. ``FairKNNImputer`` takes the table as it is, and copies
the value of a random similar row. Twenty such tables give a slope and an honest interval.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import linregress
from sklearn.impute import KNNImputer

from skfairnn import FairKNNImputer

rng = np.random.default_rng(0)
age = rng.uniform(20, 65, 1500)
job = rng.choice(["nurse", "clerk", "cook"], 1500)
pay = 25 + 0.3 * age + 6 * (job == "nurse") + rng.normal(0, 8, 1500)
lost = rng.random(1500) < age / 120
survey = pd.DataFrame({"age": age, "job": job, "pay": np.where(lost, np.nan, pay)})
survey.loc[rng.random(1500) < 0.1, "job"] = None

imputer = FairKNNImputer(sample_posterior=True).set_output(transform="pandas")
tables = [imputer.set_params(random_state=j).fit_transform(survey) for j in range(20)]

# Rubin's rules: the variance within the tables, and that between them.
fits = [linregress(table.age, table.pay) for table in tables]
slopes, errors = np.transpose([(fit.slope, fit.stderr) for fit in fits])
error = np.sqrt(np.mean(errors**2) + (1 + 1 / len(fits)) * slopes.var(ddof=1))
print(f"Pay rises by {slopes.mean():.2f} ± {2 * error:.2f} a year. The truth is 0.30.")

filled = {
    "The lost values": pay,
    "KNNImputer": KNNImputer().fit_transform(survey[["age", "pay"]])[:, 1],
    "FairKNNImputer": tables[0].pay.to_numpy(),
}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), sharey=True, layout="constrained")
for ax, (name, values) in zip(axes, filled.items(), strict=True):
    ax.scatter(age[lost], values[lost], s=6)
    ax.set(title=f"{name}: spread {values[lost].std():.1f}", xlabel="Age")
axes[0].set(ylabel="Pay")
plt.show()
