"""scikit-learn's own checks, with nothing expected to fail."""

import warnings

import pytest
from sklearn.neighbors import KNeighborsClassifier
from sklearn.utils import estimator_checks, get_tags

from skfairnn import (
    FairKNNClassifier,
    FairKNNRegressor,
    FairNeighborSampler,
    RelevanceScaler,
)

from ..datasets import METRICS_OF

KINDS = [FairNeighborSampler, FairKNNClassifier, FairKNNRegressor]


#: One needs an environment variable, the other a method that k-NN does not have.
INAPPLICABLE = {
    "check_array_api_input",
    "check_classifiers_multilabel_output_format_decision_function",
}


def run_checks(estimator):
    """The checks that did not pass, and why."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the checks provoke many on purpose
        results = estimator_checks.check_estimator(estimator, on_fail=None, on_skip=None)
    assert len(results) > 40
    return {
        result["check_name"]: result["exception"]
        for result in results
        if result["status"] != "passed"
        and not (result["status"] == "skipped" and result["check_name"] in INAPPLICABLE)
    }


@pytest.mark.parametrize(
    "estimator",
    [
        *(kind() for kind in KINDS),
        *(kind(radius="adaptive") for kind in KINDS),
        *(kind(size) for kind in KINDS[1:] for size in (5, "all")),
        *(kind("auto", radius="adaptive", weights="distance") for kind in KINDS[1:]),
        FairKNNClassifier(class_weight="balanced"),
        FairKNNClassifier(5, class_weight="balanced"),
        RelevanceScaler(),
        FairNeighborSampler(selection="fair"),
        FairNeighborSampler(1),
        # The regression check wants a good fit to its training rows, from a single draw.
        FairKNNRegressor(1, neighborhood_size=1),
    ],
    ids=repr,
)
def test_check_estimator(estimator):
    assert run_checks(estimator) == {}


def test_a_single_voter_fails_only_the_check_that_it_must():
    """No class weight can change the vote of one voter."""
    assert run_checks(FairKNNClassifier(1)).keys() == {"check_class_weight_classifiers"}


@pytest.mark.quick("-tree")
@pytest.mark.parametrize("backend", [*METRICS_OF, "lsh"])
@pytest.mark.parametrize("kind", KINDS[:2])
def test_check_estimator_with_each_backend(kind, backend):
    metrics = METRICS_OF.get(backend, ["euclidean"])
    metric = next((m for m in ("euclidean", "cosine") if m in metrics), metrics[0])
    failed = run_checks(kind(backend=backend, metric=metric))
    if kind is FairKNNClassifier and metric == "jaccard":
        # This metric cannot tell the check's blobs apart, for scikit-learn either.
        assert failed.keys() == {"check_classifiers_train"}
        assert "check_classifiers_train" in run_checks(
            KNeighborsClassifier(metric=metric)
        )
    else:
        assert failed == {}


@pytest.mark.parametrize("kind", [*KINDS, RelevanceScaler])
def test_no_tag_skips_a_check(kind):
    tags = get_tags(kind())
    assert not tags.non_deterministic
    assert not tags._skip_test
    assert not any(
        t and t.poor_score for t in (tags.classifier_tags, tags.regressor_tags)
    )


@pytest.mark.parametrize("kind", [*KINDS, RelevanceScaler])
def test_dataframe_column_names(kind):
    estimator_checks.check_dataframe_column_names_consistency(kind.__name__, kind())


@pytest.mark.parametrize(
    "check",
    [
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
    ],
)
@pytest.mark.parametrize("kind", [FairNeighborSampler, RelevanceScaler])
def test_feature_names_out(kind, check):
    getattr(estimator_checks, check)(kind.__name__, kind(random_state=0))
