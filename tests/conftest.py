import gc
import os
import random
import re
import secrets
from collections import Counter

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
    n_seen = Counter()
    for item in items:
        if marker := item.get_closest_marker("quick"):
            n_seen[item.function] += 1
            if isinstance(which := marker.args[0], int):
                is_quick = n_seen[item.function] <= which
            else:
                is_quick = re.search(which, item.callspec.id)
            if not is_quick:
                item.add_marker("exhaustive")
