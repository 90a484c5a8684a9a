"""
From a raw survey to a pooled estimate
======================================

In this synthetic survey, pay is missing more often for older people. ``KNNImputer``
replaces each missing value with a mean, so its imputed values vary too little.
``FairKNNImputer`` accepts the DataFrame with its text column, and copies each missing
value from a random similar row.

The example then uses multiple imputation. It imputes the table twenty times, and pools
the twenty regression slopes. The pooled interval includes the uncertainty that comes
from the missing values.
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
is_missing = rng.random(1500) < age / 120
survey = pd.DataFrame({"age": age, "job": job, "pay": np.where(is_missing, np.nan, pay)})
survey.loc[rng.random(1500) < 0.1, "job"] = None

imputer = FairKNNImputer().set_output(transform="pandas")
tables = [
    imputer.set_params(random_state=seed).fit_transform(survey) for seed in range(20)
]

# Pool by Rubin's rules, which add the variance within the imputed tables to the variance
# between the tables.
fits = [linregress(table.age, table.pay) for table in tables]
slopes = np.array([fit.slope for fit in fits])
within_variance = np.mean([fit.stderr**2 for fit in fits])
between_variance = slopes.var(ddof=1)
error = np.sqrt(within_variance + (1 + 1 / len(fits)) * between_variance)
print(f"Pay rises by {slopes.mean():.2f} ± {2 * error:.2f} a year. The truth is 0.30.")

filled = {
    "The true values": pay,
    "KNNImputer": KNNImputer().fit_transform(survey[["age", "pay"]])[:, 1],
    "FairKNNImputer": tables[0].pay.to_numpy(),
}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), sharey=True, layout="constrained")
for ax, (name, values) in zip(axes, filled.items(), strict=True):
    ax.scatter(age[is_missing], values[is_missing], s=6)
    ax.set(title=f"{name}: spread {values[is_missing].std():.1f}", xlabel="Age")
axes[0].set(ylabel="Pay")
plt.show()
