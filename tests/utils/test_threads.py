import threading
import time

import joblib
import pytest
from threadpoolctl import threadpool_limits

from skfairnn._utils import threads
from skfairnn._utils.threads import Workers


def threads_used(workers):
    def task(block):
        time.sleep(0.01)
        return threading.get_ident()

    return len(set(workers.map(task, 640, 16, "")))


def test_blocks_cover_everything_in_order():
    blocks = Workers(3).map(lambda block: list(range(1000))[block], 1000, 64, "")
    assert [i for block in blocks for i in block] == list(range(1000))
    assert max(map(len, blocks)) <= 64


def test_by_default_threads_follow_the_blas_limit():
    with threadpool_limits(1):
        assert threads_used(Workers()) == 1
        assert threads_used(Workers(3)) == 3


@pytest.mark.parametrize("n_jobs", [None, -1])
def test_cores_are_counted_by_joblib(n_jobs, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert threads_used(Workers(n_jobs)) == 1


@pytest.mark.parametrize(("limit", "expected"), [("1", 1), ("3,2", 3), ("", 4), ("x", 4)])
def test_without_a_known_blas_the_environment_limits(limit, expected, monkeypatch):
    monkeypatch.setattr(threads, "_blas_libraries", list)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 4)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert threads_used(Workers()) == expected


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_on_any_thread_cancels_the_blocks_not_yet_begun(failing):
    begun, caller = [], threading.get_ident()

    def task(block):
        begun.append(block)
        time.sleep(0.01)
        if (threading.get_ident() != caller) == failing:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Workers(2).map(task, 16_000, 16, "")
    assert len(begun) < 500


@pytest.mark.parametrize("verbose", [False, True])
def test_a_long_run_shows_a_bar_if_verbose(verbose, capsys):
    before = threading.active_count()
    Workers(1, verbose).map(lambda block: time.sleep(0.2), 64, 16, "Working")
    last = capsys.readouterr().err.split("\r")[-1]
    assert ("Working: 100%" in last and "64/64" in last) if verbose else not last
    assert threading.active_count() <= before
