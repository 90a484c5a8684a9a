"""The bias and the coverage of estimates from imputed tables, beside R's mice.

A real table stands for a population. Each trial samples it, hides some values, imputes
them five times and pools the estimates. The truth is the estimate on the whole table.
"""

import io
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from everyday_data import r_table
from harness import Row, Run
from scipy import special, stats

from skfairnn import FairKNNImputer

N_TRIALS = 150
N_IMPUTATIONS = 5

#: Reads one table for each trial, and writes the imputations of mice at its defaults.
MICE_SCRIPT = f"""
paths <- commandArgs(trailingOnly = TRUE)
tables <- read.csv(paths[1], na.strings = "", stringsAsFactors = TRUE)
impute <- function(table) {{
    trial <- table$trial[1]
    table$trial <- NULL
    fit <- mice::mice(table, m = {N_IMPUTATIONS}, seed = trial, printFlag = FALSE)
    cbind(trial = trial, mice::complete(fit, "long"))
}}
filled <- parallel::mclapply(split(tables, tables$trial), impute)
write.csv(do.call(rbind, filled), paths[2], row.names = FALSE)
"""


class Estimate(NamedTuple):
    """An estimate from one complete table."""

    value: float
    #: Its squared standard error, or NaN if it has no interval.
    variance: float = np.nan
    #: The degrees of freedom of that variance.
    freedom: float = np.nan


def mean(values: Any) -> Estimate:
    """Estimate a mean, or a share if the values are booleans."""
    values = np.asarray(values, float)
    return Estimate(values.mean(), values.var(ddof=1) / len(values), len(values) - 1)


def _design(predictors: list[Any]) -> Any:
    return np.column_stack([*predictors, np.ones(len(predictors[0]))]).astype(float)


def slope(y: Any, *predictors: Any) -> Estimate:
    """Estimate the first slope of a linear regression, with a robust (HC3) variance."""
    design = _design(list(predictors))
    projection = np.linalg.pinv(design)
    coefficients = projection @ np.asarray(y, float)
    leverages = (design * projection.T).sum(axis=1)
    residuals = (np.asarray(y, float) - design @ coefficients) / (1 - leverages)
    variance = np.sum((projection[0] * residuals) ** 2)
    return Estimate(coefficients[0], variance, len(design) - design.shape[1])


def log_odds_ratio(y: Any, *predictors: Any) -> Estimate:
    """Estimate the first slope of a logistic regression, by Newton's method."""
    design = _design(list(predictors))
    coefficients = np.zeros(design.shape[1])
    for _ in range(12):
        chances = special.expit(design @ coefficients)
        information = design.T @ (design * (chances * (1 - chances))[:, None])
        covariance = np.linalg.inv(information)
        coefficients += covariance @ design.T @ (np.asarray(y, float) - chances)
    return Estimate(coefficients[0], covariance[0, 0], len(design) - design.shape[1])


def intraclass_correlation(values: Any, groups: Any) -> Estimate:
    """Estimate the share of the variance that lies between groups."""
    within = values.groupby(groups, observed=True).var().mean()
    return Estimate(1 - within / values.var())


def pool(estimates: list[Estimate]) -> tuple[float, float]:
    """Return the pooled estimate and half its 95% interval (Barnard and Rubin 1999)."""
    values, variances, freedoms = np.transpose(estimates)
    between = (1 + 1 / len(values)) * values.var(ddof=1)
    total = variances.mean() + between
    missing_share = between / total
    complete = freedoms[0]
    observed = (complete + 1) / (complete + 3) * complete * (1 - missing_share)
    freedom = 1 / (missing_share**2 / (len(values) - 1) + 1 / observed)
    return values.mean(), stats.t.ppf(0.975, freedom) * total**0.5


@dataclass(frozen=True)
class Study:
    """A population, how its samples lose values, and what is estimated from them."""

    name: str
    population: pd.DataFrame
    #: Returns a sample of the population with missing values.
    observe: Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]
    #: Returns the estimates of a complete table, by name.
    estimate: Callable[[pd.DataFrame], dict[str, Estimate]]
    #: mice needs another method than its default for a column of hundreds of labels.
    suits_mice: bool = True


def _sample(table: pd.DataFrame, n_rows: int, rng: np.random.Generator) -> pd.DataFrame:
    return table.sample(n_rows, replace=True, random_state=rng, ignore_index=True)


def _hide(table: pd.DataFrame, name: str, chance: Any, rng: np.random.Generator) -> None:
    table[name] = table[name].mask(rng.random(len(table)) < chance)


def _rising_chance(values: Any) -> Any:
    """Return chances of about 30% on average, which rise with the values."""
    return special.expit(stats.zscore(values) - 1)


def derived_column() -> Study:
    """Boys' heights and weights, with a BMI that is missing wherever either is."""

    def observe(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        table = _sample(population, len(population), rng)
        _hide(table, "hgt", 0.25, rng)
        _hide(table, "wgt", 0.25, rng)
        table["bmi"] = table.bmi.mask(table.hgt.isna() | table.wgt.isna())
        return table

    def estimate(table: pd.DataFrame) -> dict[str, Estimate]:
        # An analysis computes the BMI again from the filled height and weight.
        computed_bmi = table.wgt / (table.hgt / 100) ** 2
        return {
            "slope of BMI on age": slope(table.bmi, table.age),
            "the same, BMI recomputed": slope(computed_bmi, table.age),
            "share of infants over 20 kg": Estimate(
                np.mean(table.wgt[table.age < 1] > 20)
            ),
        }

    # This table comes only with mice.
    command = ["Rscript", "-e", "write.csv(mice::boys)"]
    csv = subprocess.run(command, check=True, capture_output=True).stdout
    boys = pd.read_csv(io.BytesIO(csv))[["age", "hgt", "wgt", "bmi", "hc"]].dropna()
    return Study("boys", boys, observe, estimate)


def rare_outcome() -> Study:
    """Defaults on a credit card, hidden more often where the balance is high."""

    def observe(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        table = _sample(population, 1500, rng)
        _hide(table, "default", _rising_chance(table.balance), rng)
        return table

    def estimate(table: pd.DataFrame) -> dict[str, Estimate]:
        has_defaulted = table.default == "Yes"
        is_student = table.student == "Yes"
        balance = table.balance / 1000
        return {
            "share who default": mean(has_defaulted),
            "log odds ratio of student": log_odds_ratio(
                has_defaulted, is_student, balance
            ),
            "that of 1,000 in balance": log_odds_ratio(
                has_defaulted, balance, is_student
            ),
        }

    return Study("Default", r_table("ISLR", "Default"), observe, estimate)


def clusters() -> Study:
    """Eight yearly wages of each of 545 men. The whole table is used in each trial."""

    def observe(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        table = population.copy()
        _hide(table, "wage", 0.3, rng)
        return table

    def estimate(table: pd.DataFrame) -> dict[str, Estimate]:
        return {"intraclass correlation": intraclass_correlation(table.wage, table.nr)}

    columns = ["nr", "year", "school", "exper", "union", "married", "wage"]
    males = r_table("plm", "Males")[columns].astype({"nr": "category"})
    return Study("Males", males, observe, estimate, suits_mice=False)


def small_study() -> Study:
    """Fifty people's weights in 1971 and in 1982."""

    def observe(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        table = _sample(population, 50, rng)
        _hide(table, "wt82", 0.3, rng)
        return table

    def estimate(table: pd.DataFrame) -> dict[str, Estimate]:
        return {
            "mean later weight": mean(table.wt82),
            "slope on earlier weight": slope(
                table.wt82, table.wt71, table.age, table.sex
            ),
        }

    people = r_table("causaldata", "nhefs_complete")[["wt82", "wt71", "age", "sex"]]
    return Study("nhefs", people, observe, estimate)


def survey() -> Study:
    """Wages and education, both hidden more often among older workers."""

    def observe(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        table = _sample(population, 400, rng)
        _hide(table, "logwage", _rising_chance(table.age), rng)
        _hide(table, "education", _rising_chance(table.age), rng)
        return table

    def estimate(table: pd.DataFrame) -> dict[str, Estimate]:
        has_degree = table.education.isin(["4. College Grad", "5. Advanced Degree"])
        return {
            "mean log wage": mean(table.logwage),
            "share with a degree": mean(has_degree),
            "its effect on log wage": slope(table.logwage, has_degree, table.age),
        }

    columns = ["age", "education", "jobclass", "health_ins", "logwage"]
    return Study("Wage", r_table("ISLR", "Wage")[columns], observe, estimate)


STUDIES = [derived_column, rare_outcome, clusters, small_study, survey]


def by_skfairnn(tables: list[pd.DataFrame]) -> Iterator[list[pd.DataFrame]]:
    """Yield the imputations of each table."""
    for trial, table in enumerate(tables):
        seeds = range(N_IMPUTATIONS * trial, N_IMPUTATIONS * (trial + 1))
        imputers = (FairKNNImputer(random_state=seed) for seed in seeds)
        yield [
            imputer.set_output(transform="pandas").fit_transform(table)
            for imputer in imputers
        ]


def by_mice(tables: list[pd.DataFrame]) -> Iterator[list[pd.DataFrame]]:
    """Yield the imputations of each table by R's mice."""
    with tempfile.TemporaryDirectory() as directory:
        paths = [Path(directory, name) for name in ("run.R", "in.csv", "out.csv")]
        script, source, result = paths
        script.write_text(MICE_SCRIPT)
        numbered = [table.assign(trial=trial) for trial, table in enumerate(tables)]
        pd.concat(numbered).to_csv(source, index=False)
        subprocess.run(["Rscript", *paths], check=True, capture_output=True)
        filled = pd.read_csv(result)
    for _, imputations in filled.groupby("trial"):
        yield [table.reset_index(drop=True) for _, table in imputations.groupby(".imp")]


def has_mice() -> bool:
    """Return whether R is installed with its package mice."""
    if shutil.which("Rscript") is None:
        return False
    attempt = subprocess.run(["Rscript", "-e", "library(mice)"], capture_output=True)
    return attempt.returncode == 0


def summarize(study: Study, imputations: Iterator[list[pd.DataFrame]]) -> dict[str, str]:
    """Return the mean and the coverage of each of a study's pooled estimates."""
    truths = study.estimate(study.population)
    pooled: dict[str, list[tuple[float, float]]] = {name: [] for name in truths}
    for tables in imputations:
        estimates = [study.estimate(table) for table in tables]
        for name, results in pooled.items():
            results.append(pool([estimate[name] for estimate in estimates]))

    cells = {}
    for name, truth in truths.items():
        values, half_widths = np.transpose(pooled[name])
        cells[name] = f"{values.mean():.3f}"
        if np.isfinite(truth.variance):
            cells[name] += f" / {np.mean(abs(values - truth.value) <= half_widths):.0%}"
    return cells


def bias(run: Run) -> None:
    """Report the mean estimates, and how often their intervals cover the truth."""

    def rows(study: Study) -> Iterator[Row]:
        generators = map(np.random.default_rng, range(N_TRIALS))
        tables = [study.observe(study.population, rng) for rng in generators]
        ours = summarize(study, by_skfairnn(tables))
        peer = summarize(study, by_mice(tables)) if study.suits_mice and use_mice else {}
        for name, truth in study.estimate(study.population).items():
            yield {
                "table": study.name,
                "estimate": name,
                "truth": f"{truth.value:.3f}",
                "skfairnn": ours[name],
                "mice": peer.get(name, ""),
            }

    use_mice = has_mice()
    studies = [make() for make in STUDIES if use_mice or make is not derived_column]
    run.report("imputation_bias", (row for study in studies for row in rows(study)))
