"""The default predictors beside scikit-learn's, on real tables."""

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


def _load(name: str) -> tuple[Any, Any, Any]:
    """The features, one-hot where they are words; the target; and which are numbers."""
    package, target, unused = TABLES[name]
    if package is None:
        table = getattr(datasets, f"load_{name}")(as_frame=True).frame
    else:
        table = r_table(package, name).drop(columns=unused)
    y, numbers = table.pop(target), table.select_dtypes("number").columns
    X = pd.get_dummies(table).astype(float).dropna()
    return X.to_numpy(), y[X.index].to_numpy(), X.columns.isin(numbers)


def default_scores(run: Run) -> None:
    def row(name: str) -> Row:
        X, y, numbers = _load(name)
        scale = make_column_transformer(
            (StandardScaler(), numbers), remainder="passthrough"
        )
        votes = len(np.unique(y)) <= 10
        folds = (StratifiedKFold if votes else KFold)(shuffle=True, random_state=0)

        def score(model: Any) -> float:
            pipeline = make_pipeline(scale, model)
            return cross_val_score(pipeline, X, y, cv=folds).mean()

        fair = FairKNNClassifier if votes else FairKNNRegressor
        ours = np.mean([score(fair(random_state=seed)) for seed in range(N_SEEDS)])
        theirs = score(KNeighborsClassifier() if votes else KNeighborsRegressor())
        return {
            "table": name,
            "rows": len(X),
            "score": "accuracy" if votes else "R²",
            "skfairnn": f"{ours:.3f}",
            "scikit-learn": f"{theirs:.3f}",
        }

    run.report("scores", map(row, TABLES))
