import os

import pytest

from skfairnn._utils import limits


@pytest.mark.parametrize(
    ("group", "files"),
    [
        ("0::/", {"memory.max": "4096"}),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "4096"}),
        ("4:cpu,memory:/a", {"memory/memory.limit_in_bytes": "4096"}),
    ],
)
def test_a_containers_quota_counts(group, files, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": group, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert limits.memory_limit(tmp_path) == 4096


def test_no_figure_is_invented(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert limits.memory_limit(tmp_path) is None
    monkeypatch.setattr(limits, "memory_limit", lambda: None)
    limits.check_memory(2**40, "It", "")
    with pytest.raises(ValueError, match=r"^It would take [\d,.]+ GiB\. Ask for less\.$"):
        limits.check_memory(2**60, "It", "Ask for less.")
