"""`Workers` on threads, on spawned processes and on a Dask cluster on loopback."""

import logging
import multiprocessing
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from runtime import worker_jobs as jobs

import kadapt
from kadapt.backends.clock import Stopped
from kadapt.runtime import cluster, remote, stores, tasks
from kadapt.runtime.cluster import connect
from kadapt.runtime.run import Run
from kadapt.runtime.workers import Workers

pytestmark = pytest.mark.skipif(os.name != "posix", reason="kills its own workers by signal")
LOOPBACK = {
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": None,
    "silence_logs": logging.CRITICAL,
    # Without this the scheduler's HTTP server takes a fixed port.
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


def spawned(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def eventually(condition):
    for _ in range(3000):
        if condition():
            return True
        time.sleep(0.01)
    return False


@pytest.fixture(scope="module")
def dask_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as started:
        yield started


@pytest.fixture(scope="module")
def dask(dask_cluster):
    with connect(dask_cluster.scheduler_address) as executor:
        yield executor


@pytest.fixture(scope="module")
def processes():
    with spawned(2) as executor:
        yield executor


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.fixture(params=[None, "threads", "processes", "dask"])
def executor(request):
    return request.param and request.getfixturevalue(request.param)


@pytest.fixture(params=["processes", "dask"])
def elsewhere(request):
    return request.getfixturevalue(request.param)


def workers_on(executor, **options):
    return closing(Workers(Run({"executor": executor, **options})))


def test_answers_come_in_order_and_errors_come_through(executor):
    with workers_on(executor, threads=2) as workers:
        for size in (0, 1, 37):
            items = range(1, size + 1)
            assert workers.map(jobs.divide, 6, items) == [6 / item for item in items]
        with pytest.raises(ZeroDivisionError):
            workers.map(jobs.divide, 6, [1, 0, 2])
        assert workers.map(jobs.divide, 6, [2, 3]) == [3, 2]


def test_each_worker_gets_each_shared_object_once(elsewhere, tmp_path):
    shared = [jobs.Counted(tmp_path / f"log{value}", value) for value in (2, 3)]
    with workers_on(elsewhere) as workers:
        for one in shared * 4:
            assert workers.map(jobs.scale, one, range(12)) == [one.value * i for i in range(12)]
    for one in shared:
        readers = one.log.read_text().split()
        assert len(readers) == len(set(readers)) <= 2


def test_many_shared_objects_are_never_confused(processes, tmp_path):
    with workers_on(processes) as workers:
        for value in range(20):
            assert workers.map(jobs.scale, jobs.Counted(tmp_path / "log", value), [1]) == [value]


def test_workers_that_cannot_see_our_files(processes, monkeypatch):
    monkeypatch.setattr(stores.FolderStore, "post", lambda *_: None)
    with workers_on(processes) as workers:
        assert workers.map(jobs.divide, 12, [1, 2, 3, 4]) == [12, 6, 4, 3]


def test_the_count_is_the_executors_size_unless_threads_are_given(dask):
    with ThreadPoolExecutor(11) as pool, workers_on(pool) as a, workers_on(pool, threads=9) as b:
        assert (a.count, b.count) == (11, 9)
    with workers_on(dask._client) as workers:
        assert workers.count == workers._remote.size == 2
    with pytest.raises(kadapt.InputError, match="executor is a str"):
        workers_on("tcp://127.0.0.1:8786")


def test_ctrl_c_stops_running_tasks_and_keeps_their_answers(executor, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "_GRACE", 30)
    run = Run({"executor": executor, "threads": 2})

    def press():
        eventually((tmp_path / "began0").exists)
        os.kill(os.getpid(), signal.SIGINT)

    with closing(Workers(run)) as workers, run.clock.catching_interrupts():
        threading.Thread(target=press).start()
        assert workers.map(jobs.wait_for_clock, tmp_path, [(0, run.clock)]) == [0]
        assert workers.map(jobs.wait_for_clock, tmp_path, [(1, run.clock)] * 3) == [1] * 3
    assert run.clock.reason == "interrupted"


#: A library caller whose task would never end by itself.
CALLER = """
import pathlib, sys
from runtime import worker_jobs as jobs
from kadapt.runtime.cluster import connect
from kadapt.runtime.run import Run
from kadapt.runtime.workers import Workers

with connect(sys.argv[1]) as executor:
    workers = Workers(Run({"executor": executor}))
    with workers.closing():
        workers.map(jobs.wait_for_clock, pathlib.Path(sys.argv[2]), [(0, workers.clock)])
print("went on")
"""


def test_sigterm_clears_the_cluster_and_still_ends_the_process(dask, dask_cluster, tmp_path):
    command = [sys.executable, "-c", CALLER, dask_cluster.scheduler_address, tmp_path]
    paths = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, env=paths, stdout=subprocess.PIPE) as caller:
        try:
            assert eventually((tmp_path / "began0").exists) and dask._client.list_datasets()
        finally:
            caller.terminate()
        assert caller.communicate(timeout=60)[0] == b""
    assert caller.returncode == -signal.SIGTERM
    assert not dask._client.list_datasets()
    assert eventually((tmp_path / "ended0").exists)


def test_sigterm_is_left_alone_without_other_processes_or_with_a_handler(processes):
    with Workers(Run()).closing():
        assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    previous = signal.signal(signal.SIGTERM, print)
    try:
        run = Run({"executor": processes})
        with run.clock.catching_interrupts(), Workers(run).closing():
            assert signal.getsignal(signal.SIGTERM) is print
    finally:
        signal.signal(signal.SIGTERM, previous)


def test_a_caller_may_have_sigterm_act_as_ctrl_c():
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        clock = Run().clock
        with clock.catching_interrupts():
            assert signal.getsignal(signal.SIGTERM) is not signal.default_int_handler
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGTERM)
        assert clock.expired and clock.reason == "interrupted"
        assert signal.getsignal(signal.SIGTERM) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGTERM, previous)


def test_the_time_limit_stops_running_and_waiting_tasks(elsewhere, tmp_path):
    run = Run({"executor": elsewhere, "time_limit": 0.4})
    with closing(Workers(run)) as workers, suppress(Stopped):
        items = [(i, Run().clock) for i in range(6)]  # These clocks would never stop by themselves.
        assert workers.map(jobs.wait_for_clock, tmp_path, items) == list(range(6))
    assert eventually(lambda: len([*tmp_path.glob("began*")]) == len([*tmp_path.glob("ended*")]))


def test_a_stopped_task_does_not_look_like_a_failure_to_its_worker():
    batch = tasks.pack(jobs.check_clock, [Run({"time_limit": 1e-9}).clock])
    with closing(stores.FolderStore()) as store:
        assert isinstance(tasks.perform(store, "stopped", batch, pickle.dumps(None)), Stopped)


def test_a_task_that_ignores_the_clock_is_left_behind(elsewhere, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "_GRACE", 0.05)
    try:
        with workers_on(elsewhere, time_limit=0.3) as workers, pytest.raises(Stopped):
            workers.map(jobs.ignore_clock, tmp_path / "release", [1])
    finally:
        (tmp_path / "release").touch()


def test_a_broken_pool_is_replaced_by_this_machine(tmp_path, caplog):
    with spawned(1) as pool, workers_on(pool) as workers:
        assert workers.map(jobs.die_once, tmp_path / "died", range(9)) == [i * i for i in range(9)]
    assert "continuing on this machine" in caplog.text


def test_a_killed_dask_worker_loses_nothing(dask, tmp_path, caplog):
    with workers_on(dask) as workers:
        assert workers.map(jobs.die_once, tmp_path / "died", range(9)) == [i * i for i in range(9)]
    assert (tmp_path / "died").exists()
    assert "continuing on this machine" not in caplog.text
    assert not dask._client.list_datasets()


def answer(**options):
    result = kadapt.min_k(kadapt.families.knapsack(14, 40, seed=1), **options)
    return result.status, result.value, result.k


def test_every_executor_gives_the_same_value_and_k(executor):
    assert answer(executor=executor, threads=2) == answer(threads=1)


def test_the_same_value_and_k_with_a_worker_killed_mid_run(dask, tmp_path, caplog):
    from distributed import WorkerPlugin

    class Killer(WorkerPlugin):
        """Kills one worker, once, as it finishes a task and before it can hand in the answer."""

        mark = tmp_path / "died"

        def transition(self, key, start, finish, **_):
            if start == "executing":
                with suppress(FileExistsError):
                    self.mark.touch(exist_ok=False)
                    os.kill(os.getpid(), signal.SIGKILL)

    dask._client.wait_for_workers(2)
    dask._client.register_plugin(Killer(), name="killer")
    found = answer(executor=dask)
    assert Killer.mark.exists()
    assert found == answer(threads=1)
    assert found[0] == "optimal"
    assert "continuing on this machine" not in caplog.text


def test_a_lost_scheduler_is_replaced_by_this_machine(caplog):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as empty:
        with (
            pytest.raises(kadapt.InputError, match=r"no workers.*dask worker tcp://"),
            connect(empty.scheduler_address, timeout=1),
        ):
            pass
        with distributed.Client(empty.scheduler_address, set_as_default=False, timeout=2) as client:
            closer = threading.Timer(0.2, empty.close)
            closer.start()
            with workers_on(client) as workers:
                assert workers.map(jobs.divide, 6, [1, 2]) == [6, 3]
            closer.join()
    assert "continuing on this machine" in caplog.text


def test_connect_explains_what_is_wrong(dask_cluster, monkeypatch):
    def refusal(address, **options):
        with pytest.raises(kadapt.InputError) as caught, connect(address, **options):
            pass
        return str(caught.value)

    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        port = silent.getsockname()[1]
        assert "No Dask scheduler answers" in refusal(f"tcp://127.0.0.1:{port}", timeout=0.2)
        assert "No Dask scheduler answers" in refusal(f"odd://127.0.0.1:{port}", timeout=0.2)
    assert "is empty" in refusal(" ")
    ours = os.getpid()
    monkeypatch.setattr(cluster, "version", lambda _: "2" if os.getpid() == ours else "1")
    assert "has kadapt 1, but this is kadapt 2" in refusal(dask_cluster.scheduler_address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[dask]"' in refusal(dask_cluster.scheduler_address)
