"""Checks of ``metric_params``."""

from typing import Any

import numpy as np

from ..._utils.checks import require
from ..._utils.typing import Array


def _array(params: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    array = np.asarray(params[key])
    valid = (
        array.dtype.kind in "biuf" and array.shape == shape and np.isfinite(array).all()
    )
    require(valid, f"metric_params[{key!r}]", params[key], f"finite, of shape {shape}")
    return array.astype(np.float64)


def checked_params(name: str, params: dict[str, Any], width: int) -> dict[str, Any]:
    """Refuse at fit what scikit-learn would refuse at a query, or answer wrongly."""
    if name == "haversine" and width != 2:
        raise ValueError(
            f"metric='haversine' takes latitude and longitude. X has {width} columns."
        )
    if name == "minkowski" and params.get("w") is not None:
        weights = _array(params, "w", (width,))
        require(weights.min() >= 0, "metric_params['w']", weights, "non-negative")
        return {**params, "w": weights}
    if name == "seuclidean":
        if params.get("V") is None:
            raise ValueError(
                "metric='seuclidean' needs each column's variance. Pass "
                "metric_params={'V': X.var(axis=0)}."
            )
        variances = _array(params, "V", (width,))
        require(variances.min() > 0, "metric_params['V']", variances, "positive")
        return {**params, "V": variances}
    if name != "mahalanobis":
        return params
    if params.get("VI") is not None:
        return {"VI": _array(params, "VI", (width, width))}
    if params.get("V") is None:
        raise ValueError(
            "metric='mahalanobis' needs the covariance V or its inverse VI. Pass "
            "metric_params={'V': np.cov(X.T)}."
        )
    try:
        return {"VI": np.linalg.inv(_array(params, "V", (width, width)))}
    except np.linalg.LinAlgError:
        raise ValueError(
            "metric_params['V'] is singular. Drop the redundant columns, or pass "
            "metric_params={'VI': np.linalg.pinv(V)}."
        ) from None
