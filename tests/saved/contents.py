"""Read out all that an estimator holds."""

import numpy as np

from skfairnn import FairKNNImputer, UnionSampler

PUBLIC_ATTRIBUTES = [
    "feature_names_in_",
    "n_features_in_",
    "n_samples_fit_",
    "radius_",
    "n_hashes_",
    "n_tables_",
    "strategy_",
    "effective_metric_",
    "effective_metric_params_",
    "classes_",
    "elements_",
    "mean_",
    "scale_",
    "feature_importances_",
]


def groups_of(codebook, codes):
    """The stratum or the label of each row."""
    group_of_code = {code: group for group, code in codebook.as_dict().items()}
    return [group_of_code[code] for code in codes]


def index_contents(estimator):
    index = estimator._index
    active = index.active_rows()
    rows = index.rows()[active]
    contents = {
        "indices": index.indices_of(active).astype(np.int64),
        "rows": rows[:, active] if index.metric.is_precomputed else rows,
        "radius": index.radius,
        "metric": index.metric.name,
    }
    codebooks = estimator._catalog.codebooks if hasattr(estimator, "metric") else {}
    for name in "strata", "labels":
        codes = getattr(index.codes().take(active), name)
        codebook = codebooks.get(name)
        contents[name] = codebook and [
            np.array([repr(group) for group in groups_of(codebook, codes)], object),
            codebook.names,
        ]
    if hasattr(estimator, "predict"):
        contents["targets"] = index.targets.take(active)
    return contents


def chain_contents(chain):
    table = []
    for variable, model in zip(chain.variables, chain.models, strict=True):
        observed = np.sort(model.donors.row_indices).astype(np.int64)
        table.append([observed, variable.values[observed], variable.levels is not None])
    return {
        "table": table,
        "chain": [chain.neighborhood_size, chain.n_iterations, chain.seed],
    }


def later_contents(estimator):
    """What formats 1 to 4 did not hold."""
    index = estimator._index
    catalog = estimator._catalog
    groups = catalog.codebooks.get("groups")
    digest = catalog.pandas_index
    return {
        "groups": groups and groups_of(groups, index.codes().groups[index.active_rows()]),
        "landmarks": [index.settings.landmark_rate, index.settings.landmark_seed],
        "prior_weight": getattr(estimator, "_prior_weight", None),
        "n_rows_at_fit": catalog.n_rows_at_fit,
        "pandas_index": digest and [digest.n_rows, digest.are_positions, digest.name],
    }


def contents_of(estimator):
    """All that an estimator holds, under the keys of the record."""
    contents = {
        "class": type(estimator).__name__,
        "parameters": estimator.get_params(deep=False),
    }
    for name in PUBLIC_ATTRIBUTES:
        if hasattr(estimator, name):
            contents[name] = getattr(estimator, name)
    if not hasattr(estimator, "_seeds"):
        return contents

    seeds = estimator._seeds
    contents["seed"] = [seeds.root_seed, seeds.has_random_state, seeds.calls.n_calls]
    target_time_units = getattr(estimator, "_target_time_units", {})
    contents["time_units"] = [estimator._time_units, target_time_units]
    contents["chosen_size"] = getattr(estimator, "_chosen_size", None)
    if hasattr(estimator, "backend_"):
        contents["backend"] = estimator.backend_.name
    if isinstance(estimator, UnionSampler):
        family = estimator._sets.family
        contents["sets"] = [family.members, family.offsets]
    if isinstance(estimator, FairKNNImputer):
        contents["columns"] = [estimator._had_missing, estimator._had_values]
        contents["dtypes"] = estimator._fitted_dtypes.descriptions
    if getattr(estimator, "_index", None):
        contents |= index_contents(estimator)
    if hasattr(estimator, "_catalog"):
        contents["since_format_5"] = later_contents(estimator)
    if getattr(estimator, "_chain", None):
        contents |= chain_contents(estimator._chain)
    return contents
