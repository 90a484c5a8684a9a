import threading
import time

import pytest
from threadpoolctl import threadpool_limits

from skfairnn._core.threads import Workers, serial_blas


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


def test_overlapping_calls_restore_the_blas_limit():
    before = serial_blas.threads()
    callers = [threading.Thread(target=threads_used, args=[Workers(2)]) for _ in range(4)]
    for caller in callers:
        caller.start()
    for caller in callers:
        caller.join()
    assert serial_blas.threads() == before


def test_an_error_cancels_the_blocks_not_yet_begun():
    begun = []

    def task(block):
        begun.append(block)
        time.sleep(0.01)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Workers(2).map(task, 16_000, 16, "")
    assert len(begun) < 500


@pytest.mark.parametrize("verbose", [False, True])
def test_a_long_run_shows_a_bar_if_verbose(verbose, capsys):
    Workers(1, verbose).map(lambda block: time.sleep(0.2), 64, 16, "Working")
    expected = f"Working [{'#' * 30}] 64/64\n" if verbose else ""
    assert capsys.readouterr().err.split("\r")[-1] == expected
