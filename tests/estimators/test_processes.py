"""Threads, forks, other processes and interrupts."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from skfairnn import FairNeighborSampler

from ..datasets import CONTAINERS, EACH_BACKEND, clustered, scene
from ..scripts import posix_only, run


@pytest.mark.quick("pstable")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_eight_threads_on_one_estimator(backend, metric):
    shared, alone = (scene(backend, metric)[0] for _ in range(2))

    def draw(sampler):
        return sampler.sample_neighbors(return_distance=False).tobytes()

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(draw, [shared] * 24))
    assert sorted(together) == sorted(draw(alone) for _ in range(24))


def test_unseeded_loky_workers_draw_differently():
    X, _ = clustered("euclidean")
    sampler = FairNeighborSampler(radius=6).fit(X)
    call = joblib.delayed(sampler.sample_neighbors)
    results = joblib.Parallel(n_jobs=2)(call(X[:50], 3) for _ in range(4))
    assert len({rows.tobytes() for _, rows in results}) == 4
    assert all((distances <= 6).all() for distances, _ in results)


@pytest.mark.exhaustive
@posix_only
def test_a_fork_after_a_query():
    script = """
        import multiprocessing, numpy as np, skfairnn
        X = np.random.default_rng(0).random((2000, 3))
        sampler = skfairnn.FairNeighborSampler(radius=0.5, backend="sieve", n_jobs=2)
        sampler.fit(X)
        def draw(_):
            distances, rows = sampler.sample_neighbors(X)
            assert (distances <= 0.5).all()
            return rows.tobytes()
        first = draw(0)
        with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
            print(len({first, *pool.map(draw, range(4), 1)}))
    """
    assert run(script) == "5"


@posix_only
def test_a_seeded_sampler_warns_once_in_a_forked_worker():
    script = """
        import multiprocessing, warnings, skfairnn
        sampler = skfairnn.FairNeighborSampler(1, radius=9, random_state=0).fit([[0]])
        def count_warnings(seed):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                for _ in range(2):
                    sampler.sample_neighbors([[0]], random_state=seed)
            return sum("forked process" in str(each.message) for each in caught)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(count_warnings(None), *pool.map(count_warnings, [1, None]))
    """
    assert run(script) == "0 0 1"


@posix_only
def test_a_lock_that_is_held_during_a_fork_is_free_in_the_child():
    script = """
        import os, signal, threading
        from skfairnn._utils.locks import ForkSafeLock
        lock = ForkSafeLock()
        holder = threading.Thread(target=lock.acquire)
        holder.start()
        holder.join()
        if os.fork() == 0:
            signal.alarm(20)
            with lock:
                os._exit(7)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert run(script) == "7"


@pytest.mark.parametrize("container", [np.asarray, np.ndarray.tolist])
def test_a_query_never_touches_the_warning_filters(container, monkeypatch):
    """Two threads that do so can leave a filter behind."""
    X = container(np.arange(40).reshape(20, 2))
    sampler = FairNeighborSampler(1).fit(X)
    with monkeypatch.context() as patch:
        patch.setattr(warnings, "simplefilter", None)
        assert sampler.kneighbors(X)[1].ravel().tolist() == list(range(20))


@pytest.mark.exhaustive
@posix_only
def test_ctrl_c_ends_a_long_batch():
    script = """
        import os, signal, numpy as np, skfairnn
        from skfairnn._index.compiled import CompiledPart
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X = np.random.default_rng(0).random((20_000, 30))
        sampler = skfairnn.FairNeighborSampler(radius=0, backend="brute", n_jobs=2).fit(X)
        sampler.set_params(if_short="pad").sample_neighbors(X[:1])
        blocks, draw = [], CompiledPart.draw
        def interrupting(*arguments):
            blocks.append(1)
            if len(blocks) == 5:
                os.kill(os.getpid(), signal.SIGINT)
            return draw(*arguments)
        CompiledPart.draw = interrupting
        try:
            sampler.sample_neighbors(np.tile(X, (10, 1)))
        except KeyboardInterrupt:
            print(len(blocks) < 100, sampler.sample_neighbors(X[:1], 1)[1])
    """
    assert run(script) == "True [[0]]"  # the whole batch is 782 blocks


@pytest.mark.exhaustive
def test_pickles_and_memory_maps_in_a_new_process(tmp_path):
    scenes = [
        scene(*pair, container=form)[:2] for pair in EACH_BACKEND for form in CONTAINERS
    ]
    scenes += [scene("auto", "canberra", algorithm="ball_tree")[:2]]
    scenes += [scene("pstable", "euclidean", strategy="rank_segment")[:2]]
    joblib.dump(scenes, tmp_path / "scenes")
    script = """
        import pickle, sys, joblib
        mapped = joblib.load(sys.argv[1], mmap_mode="r")
        for scenes in pickle.loads(pickle.dumps(mapped)), mapped:
            rows = [(s.sample_neighbors(q)[1], s.kneighbors()[1]) for s, q in scenes]
            print(joblib.hash([array.tolist() for pair in rows for array in pair]))
    """
    rows = [(s.sample_neighbors(q)[1], s.kneighbors()[1]) for s, q in scenes]
    expected = joblib.hash([array.tolist() for pair in rows for array in pair])
    assert run(script, tmp_path / "scenes").splitlines() == [expected] * 2


def test_importing_compiles_nothing_and_needs_no_extra():
    script = """
        import gc, sys
        sys.modules.update(dask=None, matplotlib=None)
        import numba, skfairnn
        compiled = numba.core.dispatcher.Dispatcher
        kernels = [each for each in gc.get_objects() if type(each).__base__ is compiled]
        print(len(kernels) > 10, sum(len(kernel.signatures) for kernel in kernels))
        kind = skfairnn.audit.FairnessReport
        report = kind(**dict.fromkeys(kind.__annotations__))
        for attempt in lambda: __import__("skfairnn.distributed"), report.plot:
            try:
                attempt()
            except ImportError as error:
                print(error.name.partition(".")[0])
    """
    assert run(script).splitlines() == ["True 0", "dask", "matplotlib"]


@pytest.mark.exhaustive
def test_thread_limits_are_never_set():
    script = """
        import numpy as np, skfairnn, threadpoolctl
        calls = []
        for library in threadpoolctl.ThreadpoolController().lib_controllers:
            type(library).set_num_threads = lambda *arguments: calls.append(arguments)
        X = np.random.default_rng(0).random((2000, 3))
        sampler = skfairnn.FairNeighborSampler(radius=0.5, backend="sieve").fit(X)
        print(sampler.sample_neighbors(X)[1].shape, calls)
    """
    assert run(script) == "(2000, 5) []"


def test_no_draw_depends_on_the_threads_of_blas():
    X = np.random.default_rng(0).normal(size=(3000, 300)) * np.linspace(0, 1, 300) ** 8

    def draws(limit):
        with threadpool_limits(limit):
            sampler = FairNeighborSampler(radius=9, backend="sieve", random_state=0).fit(
                X
            )
            return sampler.set_params(if_short="pad").sample_neighbors(X[:200])[1]

    assert (draws(1) == draws(2)).all()


@pytest.mark.exhaustive
def test_a_thread_that_outlives_the_main_one():
    script = """
        import threading, numpy as np, skfairnn
        X = np.arange(100.0)[:, None]
        model = skfairnn.FairKNNRegressor(1, radius=0, n_jobs=2).fit(X, X[:, 0])
        def late():
            threading.main_thread().join()
            print(model.predict(X).sum())
        threading.Thread(target=late).start()
    """
    assert run(script) == "4950.0"


@pytest.mark.exhaustive
@posix_only
@pytest.mark.parametrize("algorithm", ["brute", "ball_tree"])
def test_ctrl_c_does_not_wait_for_a_block_under_a_callable(algorithm):
    script = """
        import os, signal, sys, time, numpy as np, skfairnn
        signal.signal(signal.SIGINT, signal.default_int_handler)
        calls = None
        def slow(a, b):
            if calls is not None:
                calls.append(1)
                time.sleep(0.001)
                if len(calls) == 50:
                    os.kill(os.getpid(), signal.SIGINT)
            return abs(a - b).sum()
        X = np.random.default_rng(0).random((500, 3))
        sampler = skfairnn.FairNeighborSampler(metric=slow, radius=1)
        sampler.set_params(algorithm=sys.argv[1]).fit(X)
        for n_jobs in None, 2:
            calls = []
            try:
                sampler.set_params(n_jobs=n_jobs).kneighbors(X)
            except KeyboardInterrupt:
                print(len(calls) < 1000)
    """
    assert run(script, algorithm).split() == ["True"] * 2  # a block is over 10,000 calls


FORK_WHILE_BUSY = """
    import os, signal, threading, time, numpy as np, skfairnn
    X = np.random.default_rng(0).random((3000, 3))
    is_busy = threading.Event()

    def pause():
        if threading.current_thread() is not threading.main_thread():
            is_busy.set()
            time.sleep(1)
    {setup}
    threading.Thread(target=busy).start()
    assert is_busy.wait(60)
    if os.fork() == 0:
        signal.alarm({seconds})
        os._exit(0 if answer() else 1)
    print(os.wait()[1])
"""


@posix_only
def test_a_fork_while_another_thread_computes_a_property():
    setup = """
    from skfairnn._tables import labels
    parse = labels.as_int_or_float
    labels.as_int_or_float = lambda text: pause() or parse(text)

    def answer():
        return labels.Vocabulary(["1"]).texts_by_number == {1: "1"}
    busy = answer
    """
    assert run(FORK_WHILE_BUSY.format(setup=setup, seconds=10)) == "0"


@pytest.mark.exhaustive
@posix_only
def test_a_fork_while_another_thread_compiles():
    setup = """
    from numba.core.compiler_lock import global_compiler_lock

    def busy():
        with global_compiler_lock:
            pause()

    def answer():
        return skfairnn.UnionSampler("collect").fit([{4}]).sample([0]) == [4]
    """
    assert run(FORK_WHILE_BUSY.format(setup=setup, seconds=60)) == "0"
