"""The default predictors beside scikit-learn's, on real tables."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from everyday_data import r_table
from harness import Row, Run
from sklearn import datasets
from sklearn.compose import make_column_transformer
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfairnn import FairKNNClassifier, FairKNNRegressor

#: The R package (None for scikit-learn), the target, and columns that are no features.
TABLES: dict[str, tuple[str | None, str, list[str]]] = {
    "digits": (None, "target", []),
    "wine": (None, "target", []),
    "breast_cancer": (None, "target", []),
    "hpc_data": ("modeldata", "class", []),
    "cells": ("modeldata", "class", ["case"]),
    "credit_data": ("modeldata", "Status", []),
    "mlc_churn": ("modeldata", "churn", []),
    "diabetes": (None, "target", []),
    "concrete": ("modeldata", "compressive_strength", []),
    "ames": ("modeldata", "Sale_Price", []),
    "Wage": ("ISLR", "logwage", ["wage"]),
    "diamonds": ("ggplot2", "price", []),
}
N_SEEDS = 5


def load_table(name: str) -> tuple[Any, Any, Any]:
    """The features, one-hot where they are words; the target; and which are numbers."""
    package, target, unused = TABLES[name]
    if package is None:
        table = getattr(datasets, f"load_{name}")(as_frame=True).frame
    else:
        table = r_table(package, name).drop(columns=unused)
    y, numbers = table.pop(target), table.select_dtypes("number").columns
    X = pd.get_dummies(table).astype(float).dropna()
    return X.to_numpy(), y[X.index].to_numpy(), X.columns.isin(numbers)


def _scorer(name: str) -> tuple[Callable[..., str], Any, Any]:
    """The mean five-fold score of some models; our estimator; and scikit-learn's."""
    X, y, numbers = load_table(name)
    votes = len(np.unique(y)) <= 10
    scale = make_column_transformer((StandardScaler(), numbers), remainder="passthrough")
    folds = (StratifiedKFold if votes else KFold)(shuffle=True, random_state=0)

    def score(*models: Any) -> str:
        scores = [
            cross_val_score(make_pipeline(scale, each), X, y, cv=folds) for each in models
        ]
        return f"{np.mean(scores):.3f}"

    if votes:
        return score, FairKNNClassifier, KNeighborsClassifier
    return score, FairKNNRegressor, KNeighborsRegressor


def default_scores(run: Run) -> None:
    def row(name: str) -> Row:
        score, fair, exact = _scorer(name)
        return {
            "table": name,
            "score": "accuracy" if fair is FairKNNClassifier else "R²",
            "skfairnn": score(*(fair(random_state=seed) for seed in range(N_SEEDS))),
            "scikit-learn": score(exact()),
        }

    run.report("scores", map(row, TABLES))


def voters(run: Run) -> None:
    """How the score moves with the two sizes, on a clean table and on a noisy one."""

    def row(name: str, size: int) -> Row:
        score, fair, exact = _scorer(name)
        cells = {
            f"{k} voters": score(
                *(fair(k, neighborhood_size=size, random_state=seed) for seed in range(3))
            )
            for k in (5, 25, 100)
            if k <= size
        }
        return {
            "table": name,
            "neighborhood_size": size,
            "k-NN of that size": score(exact(size)),
            **cells,
        }

    run.report(
        "voters",
        (row(name, size) for name in ("digits", "Wage") for size in (10, 50, 200)),
    )
