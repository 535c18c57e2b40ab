"""Under a batch system: its limits on cores, its SIGTERM, and stopping an executor's work."""

import concurrent.futures
import multiprocessing
import os
import signal
import threading
import time

import pytest
from support import invoke, unwarned

import fluctlanes as fl
from fluctlanes import interrupts
from fluctlanes.ensemble import cores, threads
from fluctlanes.studies import execution, stopping

pytestmark = pytest.mark.usefixtures("empty_folder")
MODEL = fl.Model(vehicles=12)


@pytest.mark.parametrize(
    ("files", "slurm", "expected"),
    [
        ({}, None, 64),
        ({}, "6", 6),
        ({}, "100", 64),
        ({}, "0", 64),
        ({}, "4(x2)", 64),
        ({"cpu.max": "max 100000"}, None, 64),
        ({"cpu.max": "250000 100000"}, "6", 3),
        ({"cpu.max": "5000 100000"}, None, 1),
        ({"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, None, 4),
        ({"other/cpu.max": "400000 100000"}, None, 64),
        ({"cpu/old/cpu.cfs_quota_us": "200000", "cpu/old/cpu.cfs_period_us": "100000"}, None, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None, 64),
    ],
)
def test_the_default_workers_honour_every_limit(files, slurm, expected, tmp_path, monkeypatch):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    files["proc/self/cgroup"] = "4:memory:/other\n3:cpu,cpuacct:/old\n0::/job/step\n"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cores, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm or "")
    assert threads.resolve_workers(None) == expected


def test_solvers_side_by_side_share_one_pool_of_threads():
    used, share = set(), threads.SharedCores(4)

    def task():
        for _ in range(3):
            used.add(threading.current_thread())
            time.sleep(0.002)
            yield 0.5

    def solver(_):
        with threads.sharing(share):
            return threads.run([task() for _ in range(4)], 4, False, "")

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert all(pool.map(solver, range(4)))
    assert len(used) <= 4


@pytest.mark.parametrize("command", ["particles --duration 1e7", "sweep particles --duration 1e7,"])
def test_sigterm_saves_what_was_measured(command, interrupt_after):
    before = signal.getsignal(signal.SIGTERM)
    interrupt_after(turns=3, number=signal.SIGTERM)
    assert "incomplete" in invoke(f"{command} --vehicles 12 --out run.nc", 130).stderr
    assert fl.load("run.nc").attrs["complete"] == 0
    assert signal.getsignal(signal.SIGTERM) is before


def test_sigterm_waits_for_a_save_and_its_echo_is_ignored():
    steps = []
    with interrupts.terminable():
        with pytest.raises(KeyboardInterrupt), interrupts.held():
            signal.raise_signal(signal.SIGTERM)
            steps.append("saved")
        signal.raise_signal(signal.SIGTERM)
    assert steps == ["saved"]


def test_a_solver_without_turns_is_stopped_too(monkeypatch):
    def endless(model):
        order.give()
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            time.sleep(0.01)

    order = stopping.Order()
    monkeypatch.setattr(fl.theory, "predict", endless)
    point = execution.Point("theory.predict", MODEL, None, {}, {}, "")
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(execution._solve_remotely, point, 1, order).result()
        assert outcome == execution.INTERRUPTED
        assert pool.submit(int).result() == 0


@pytest.fixture
def executor(request, monkeypatch):
    if request.param == "threads":
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            yield pool
    elif request.param == "processes":
        with concurrent.futures.ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn")
        ) as pool:
            yield pool
    else:
        # As if its workers were on another machine, with no folder in common.
        monkeypatch.setattr(stopping.Order, "give", lambda order: None)
        client = request.getfixturevalue("client")
        worker = client.run(os.getpid).popitem()[0]
        yield client if request.param == "dask" else client.get_executor(workers=worker)


@unwarned
@pytest.mark.parametrize(
    "executor",
    ["threads", *(pytest.param(n, marks=pytest.mark.slow) for n in ("processes", "dask", "view"))],
    indirect=True,
)
def test_an_interrupt_frees_the_executor(executor, monkeypatch):
    def sweep(duration):
        grid = {"rate": [1, 2, 3, 4]}
        return fl.sweep(fl.particles.simulate, MODEL, grid, duration=duration, executor=executor)

    def interrupted(points, executor, workers, deliver, waiting, run=execution.run):
        polls = iter(range(5))

        def poll():
            if next(polls, None) is None:
                raise KeyboardInterrupt

        run(points, executor, workers, deliver, poll)

    assert sweep(1).attrs["complete"]
    with monkeypatch.context() as patch:
        patch.setattr(execution, "run", interrupted)
        assert (sweep(1e8).point_status == "interrupted").all()
    assert executor.submit(time.time).result(60)
    assert sweep(1).attrs["complete"]
