"""The predictors beside scikit-learn's, on real tables of moderate size."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from everyday_data import r_table
from harness import Row, Run, medians
from sklearn import datasets
from sklearn.compose import make_column_transformer
from sklearn.metrics import balanced_accuracy_score, roc_curve
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    StratifiedKFold,
    cross_val_predict,
    cross_validate,
)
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
#: The values of k that the tuned k-NN tries.
TUNED_KS = [1, 3, 5, 10, 20, 40, 80]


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


class Task:
    """A table with its five folds, and the two libraries' estimators for its target."""

    def __init__(self, name: str) -> None:
        self.X, self.y, self._is_number = load_table(name)
        self.has_classes = len(np.unique(self.y)) <= 10
        splitter = StratifiedKFold if self.has_classes else KFold
        self.folds = list(splitter(shuffle=True, random_state=0).split(self.X, self.y))
        self.fair = FairKNNClassifier if self.has_classes else FairKNNRegressor
        self.exact = KNeighborsClassifier if self.has_classes else KNeighborsRegressor

    def scaled(self, model: Any) -> Any:
        """Return a pipeline that standardizes the numbers before the model."""
        scale = make_column_transformer(
            (StandardScaler(), self._is_number), remainder="passthrough"
        )
        return make_pipeline(scale, model)

    def tuned_knn(self, scoring: str | None = None) -> GridSearchCV:
        """Return scikit-learn's k-NN inside a grid search for k."""
        grid = {"n_neighbors": TUNED_KS}
        folds = (StratifiedKFold if self.has_classes else KFold)(
            3, shuffle=True, random_state=0
        )
        return GridSearchCV(self.exact(n_jobs=-1), grid, scoring=scoring, cv=folds)

    def evaluate(self, models: list[Any]) -> dict[str, float]:
        """Return the mean of each score, over the folds and over the models."""
        scoring = ["accuracy", "neg_log_loss"] if self.has_classes else ["r2"]
        results = [
            cross_validate(
                self.scaled(model), self.X, self.y, cv=self.folds, scoring=scoring
            )
            for model in models
        ]
        return {
            name: np.mean([result[f"test_{name}"] for result in results])
            for name in scoring
        }

    def score(self, *models: Any) -> str:
        """Return the mean accuracy or R² of the models."""
        scores = self.evaluate(list(models))
        return f"{scores['accuracy' if self.has_classes else 'r2']:.3f}"

    def fit_and_predict(self, model: Any) -> Any:
        """Predict the first fold from the other four."""
        train, test = self.folds[0]
        return self.scaled(model).fit(self.X[train], self.y[train]).predict(self.X[test])


def _rivals(task: Task) -> dict[str, list[Any]]:
    """Return each rival's models. Ours have one for each seed."""
    seeds = range(N_SEEDS)
    return {
        "k-NN": [task.exact(n_jobs=-1)],
        "tuned k-NN": [task.tuned_knn()],
        "default": [task.fair(random_state=seed) for seed in seeds],
        '"auto"': [task.fair("auto", random_state=seed) for seed in seeds],
    }


def scores(run: Run) -> None:
    """Report the scores, the log losses and the times of four rivals."""
    score_rows, loss_rows, time_rows, all_scores = [], [], [], []
    for name in TABLES:
        task = Task(name)
        rivals = _rivals(task)
        results = {rival: task.evaluate(models) for rival, models in rivals.items()}
        key = "accuracy" if task.has_classes else "r2"
        all_scores.append([result[key] for result in results.values()])
        cells = {rival: f"{result[key]:.3f}" for rival, result in results.items()}
        kind = "accuracy" if task.has_classes else "R²"
        score_rows.append({"table": name, "score": kind, **cells})
        if task.has_classes:
            losses = {rival: -result["neg_log_loss"] for rival, result in results.items()}
            loss_rows.append({"table": name, **losses})

        calls = {
            f"{rival}, ms": partial(task.fit_and_predict, models[0])
            for rival, models in rivals.items()
        }
        times = {rival: 1e3 * seconds for rival, seconds in medians(calls).items()}
        size = rivals['"auto"'][0].neighborhood_size_
        time_rows.append(
            {"table": name, "rows": len(task.y), **times, "size chosen": size}
        )

    means = [f"{mean:.3f}" for mean in np.mean(all_scores, axis=0)]
    score_rows.append({"table": "mean", **dict(zip(rivals, means, strict=True))})
    run.report("scores", score_rows)
    run.report("scores_log_loss", loss_rows)
    run.report("scores_times", time_rows)


def voters(run: Run) -> None:
    """How the score moves with the two sizes, on a clean table and on a noisy one."""

    def row(name: str, size: int) -> Row:
        task = Task(name)
        cells = {
            f"{k} voters": task.score(
                *(
                    task.fair(k, neighborhood_size=size, random_state=seed)
                    for seed in range(3)
                )
            )
            for k in (5, 25, 100)
            if k <= size
        }
        return {
            "table": name,
            "neighborhood_size": size,
            "k-NN of that size": task.score(task.exact(size)),
            **cells,
        }

    run.report(
        "voters",
        (row(name, size) for name in ("digits", "Wage") for size in (10, 50, 200)),
    )


def _coverage(task: Task, model: Any) -> str:
    """Return the share of held-out targets between the quantiles 0.05 and 0.95."""
    is_covered = np.empty(len(task.y), bool)
    for train, test in task.folds:
        pipeline = task.scaled(model).fit(task.X[train], task.y[train])
        queries = pipeline[:-1].transform(task.X[test])
        low, high = model.predict_quantiles(queries, [0.05, 0.95]).T
        is_covered[test] = (low <= task.y[test]) & (task.y[test] <= high)
    return f"{is_covered.mean():.1%}"


def intervals(run: Run) -> None:
    """Report how often a 90% interval holds a new target."""
    settings: dict[str, dict[str, Any]] = {
        "default": {},
        '"auto"': {"n_neighbors": "auto"},
        '"auto", by distance': {"n_neighbors": "auto", "weights": "distance"},
    }
    rows = []
    for name in TABLES:
        task = Task(name)
        if not task.has_classes:
            cells = {
                title: _coverage(task, FairKNNRegressor(random_state=0, **parameters))
                for title, parameters in settings.items()
            }
            rows.append({"table": name, **cells})
    run.report("intervals", rows)


def rare_classes(run: Run) -> None:
    """Report balanced accuracy. The peer's threshold is the best on the held-out rows."""

    def row(name: str) -> Row:
        task = Task(name)

        def held_out(model: Any, method: str = "predict") -> Any:
            return cross_val_predict(
                task.scaled(model), task.X, task.y, cv=task.folds, method=method
            )

        def balanced_accuracy(model: Any) -> str:
            return f"{balanced_accuracy_score(task.y, held_out(model)):.3f}"

        shares = held_out(task.tuned_knn("roc_auc"), "predict_proba")[:, 1]
        false_rates, true_rates, _ = roc_curve(task.y == np.unique(task.y)[1], shares)
        best = (1 + np.max(true_rates - false_rates)) / 2
        balanced = partial(FairKNNClassifier, class_weight="balanced", random_state=0)
        return {
            "table": name,
            "k-NN": balanced_accuracy(KNeighborsClassifier()),
            "tuned k-NN, best threshold": f"{best:.3f}",
            "default, balanced": balanced_accuracy(balanced()),
            '"auto", balanced': balanced_accuracy(balanced("auto")),
        }

    run.report("rare_classes", map(row, ["mlc_churn", "credit_data"]))
