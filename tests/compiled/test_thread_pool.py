import multiprocessing
import os
import subprocess
import sys
import threading

import pytest

from pyvista_sdcpse.compiled.threads import map_threads


def products(count):
    return map_threads(lambda i: sum(map_threads(lambda j: i * j, range(count))), range(count))


def test_nested_calls_keep_their_order_and_do_not_deadlock():
    assert products(50) == [1225 * i for i in range(50)]


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_on_either_thread_stops_the_rest(in_caller, monkeypatch):
    monkeypatch.setattr("pyvista_sdcpse.compiled.threads.thread_count", lambda: 2)
    caller, both, begun = threading.current_thread(), threading.Barrier(2, timeout=60), []

    def work(task):
        begun.append(task)
        if task < 2:
            both.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise KeyError(task)
        threading.Event().wait(0.01)

    with pytest.raises(KeyError):
        map_threads(work, range(10_000))
    assert len(begun) < 10_000


def test_a_forked_process_has_threads_of_its_own():
    expected = products(20)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(products, (20,)).get(60) == expected
    assert products(20) == expected


LATE = """
import atexit, threading

def late():
    from pyvista_sdcpse.compiled.threads import map_threads
    print(sum(map_threads(abs, range(100))))

def outlive():
    threading.main_thread().join()
    late()

atexit.register(late)
threading.Thread(target=outlive).start()
"""


@pytest.mark.parametrize(("before", "calls"), [("", 2), ("late()", 3)], ids=["unused", "used"])
def test_a_call_after_the_main_thread_has_ended_runs_alone(before, calls):
    command, environment = (sys.executable, "-c", LATE + before), {"NUMBA_NUM_THREADS": "2"}
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.stdout.split() == ["4950"] * calls, done.stderr
