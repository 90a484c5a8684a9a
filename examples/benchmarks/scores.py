"""The predictors beside scikit-learn's, on real tables of moderate size."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from everyday_data import r_table
from harness import Row, Run, medians, traced
from sklearn import datasets, ensemble
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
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
from workloads import Workload

from skfairnn import FairKNNClassifier, FairKNNRegressor, RelevanceScaler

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


class Result(NamedTuple):
    score: float
    log_loss: float
    #: To fit on four folds, and to score the fifth.
    seconds: float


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

    def evaluate(self, model: Any) -> Result:
        """Return the means over the folds."""
        scoring = ["accuracy", "neg_log_loss"] if self.has_classes else ["r2"]
        results = cross_validate(model, self.X, self.y, cv=self.folds, scoring=scoring)
        return Result(
            score=results[f"test_{scoring[0]}"].mean(),
            log_loss=-np.mean(results.get("test_neg_log_loss", np.nan)),
            seconds=np.median(results["fit_time"] + results["score_time"]),
        )

    def score(self, *models: Any) -> str:
        """Return the mean accuracy or R² of the models, after scaling."""
        scores = [self.evaluate(self.scaled(model)).score for model in models]
        return f"{np.mean(scores):.3f}"


def _rivals(task: Task) -> dict[str, Any]:
    kind = "Classifier" if task.has_classes else "Regressor"
    boosting = getattr(ensemble, f"HistGradientBoosting{kind}")
    forest = getattr(ensemble, f"RandomForest{kind}")
    ours = partial(task.fair, random_state=0)
    return {
        "k-NN": task.scaled(task.exact(n_jobs=-1)),
        "tuned k-NN": task.scaled(task.tuned_knn()),
        "ours": task.scaled(ours()),
        "with the scaler": make_pipeline(RelevanceScaler(random_state=0), ours()),
        "boosting": boosting(random_state=0),
        "forest": forest(n_jobs=-1, random_state=0),
    }


def _with_means(rows: dict[str, dict[str, float]]) -> list[Row]:
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    return table.map("{:.3f}".format).reset_index(names="table").to_dict("records")


def scores(run: Run) -> None:
    """Report the scores, the log losses and the times of the rivals."""
    score_rows, loss_rows, time_rows = {}, {}, []
    for name in TABLES:
        task = Task(name)
        results = {rival: task.evaluate(model) for rival, model in _rivals(task).items()}
        score_rows[name] = {rival: result.score for rival, result in results.items()}
        if task.has_classes:
            losses = {rival: result.log_loss for rival, result in results.items()}
            base_rate = task.evaluate(DummyClassifier()).log_loss
            loss_rows[name] = {"base rate": base_rate, **losses}
        times = {rival: 1e3 * result.seconds for rival, result in results.items()}
        time_rows.append({"table": name, "rows": len(task.y), **times})
    run.report("scores", _with_means(score_rows))
    run.report("scores_log_loss", _with_means(loss_rows))
    run.report("scores_times", time_rows)


def scaler_costs(run: Run) -> None:
    """Report what the scaler costs on large data, and that it does no harm there."""
    X, y = datasets.make_classification(105_000, 50, n_informative=8, random_state=0)
    generated = Workload(X[5000:], X[:5000], "euclidean", y[5000:], y[:5000])

    def row(name: str, data: Workload) -> Row:
        scaler = RelevanceScaler(random_state=0)
        fits = {"fit, s": partial(scaler.fit, data.X, data.y)}
        if data is generated:
            boosting = ensemble.HistGradientBoostingClassifier(random_state=0)
            fits["boosting's fit, s"] = partial(boosting.fit, data.X, data.y)
        times = medians(fits, turns=5 if data is generated else 1)
        _, peak = traced(fits["fit, s"])

        def accuracy(transform: Any) -> str:
            model = FairKNNClassifier(metric=data.metric, random_state=0)
            model.fit(transform(data.X), data.y)
            return f"{model.score(transform(data.queries), data.query_labels):.3f}"

        return {
            "data": name,
            **times,
            "peak, MB": peak,
            "accuracy without": accuracy(np.asarray),
            "accuracy with": accuracy(scaler.transform),
        }

    data = {"100,000 x 50": generated} | {
        name: run.load(name) for name in ("fashion", "glosses")
    }
    run.report("scaler_costs", (row(*item) for item in data.items()))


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
        "by distance": {"weights": "distance"},
        "5 voters": {"n_neighbors": 5},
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
            "ours, balanced": balanced_accuracy(balanced()),
        }

    run.report("rare_classes", map(row, ["mlc_churn", "credit_data"]))
