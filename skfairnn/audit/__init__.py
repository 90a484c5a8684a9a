"""Measure how fair a sampler is, whether it comes from this package or another."""

from .._utils.public import set_public_module as _publish
from ._audit import audit_fairness, density_ratio, fairness_score
from ._report import FairnessReport

__all__ = ["FairnessReport", "audit_fairness", "density_ratio", "fairness_score"]
_publish(globals())
