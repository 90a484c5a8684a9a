import os

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.fairness")

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,  # a first example may have to compile
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
