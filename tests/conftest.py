import gc
import os
import random
import re
import secrets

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


@pytest.fixture(autouse=True)
def repeatable_entropy(request, monkeypatch):
    """Estimators without a seed still differ, but in the same way on every run."""
    monkeypatch.setattr(
        secrets, "randbits", random.Random(request.node.nodeid).getrandbits
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The cases of a test that its marker ``quick`` does not name are ``exhaustive``."""
    for item in items:
        marker = item.get_closest_marker("quick")
        if marker and not re.search(marker.args[0], item.callspec.id):
            item.add_marker("exhaustive")
