import gc
import os

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.fairness")

os.environ["MPLBACKEND"] = "Agg"
# Idle threads would spin on the cores that other test processes need.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
# The compiler leaves many objects, and every full collection visits them all.
gc.set_threshold(50_000)
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,  # a first example may have to compile
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
