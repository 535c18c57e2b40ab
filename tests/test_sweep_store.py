"""Nothing is lost: resuming after a kill, Ctrl-C, a full disk, damage and a lost worker."""

import concurrent.futures
import errno
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from support import unwarned
from typer.testing import CliRunner

import fluctlanes as fl
from fluctlanes.cli import app
from fluctlanes.studies import execution

MODEL = fl.Model(vehicles=12)
RATES = [1, 2, 3, 4]
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def sweep(rates=RATES, model=MODEL, **more):
    given = {"duration": 40, "seed": 3, **more}
    return fl.sweep(fl.particles.simulate, model, {"rate": rates}, **given)


@pytest.fixture(scope="module")
def unbroken():
    return sweep()


@pytest.fixture
def solved(monkeypatch):
    """The rates of the points that are really run."""
    rates, solve = [], execution.solve

    def spy(point, *more):
        rates.append(point.model.rate)
        return solve(point, *more)

    monkeypatch.setattr(execution, "solve", spy)
    return rates


def test_a_larger_grid_reuses_the_points_done(tmp_path, unbroken, solved):
    sweep([3, 1], store=tmp_path)
    solved.clear()
    same = {"duration": np.float64(40), "method": "split", "workers": 1}
    assert sweep(store=tmp_path, **same).identical(unbroken)
    assert sorted(solved) == [2, 4]


def test_other_settings_are_never_mixed_in(tmp_path, solved, monkeypatch):
    positions = np.linspace(0, 6, 12)
    lanes = np.arange(12) % 2
    changes = [
        {},
        {"seed": 4},
        {"duration": 41},
        {"method": "exact"},
        {"model": MODEL.replace(beta=5)},
        {"initial": (positions, lanes)},
        {"initial": (positions, 1 - lanes)},
    ]
    for count, change in enumerate(changes, 1):
        sweep([1], store=tmp_path, **change)
        assert len(solved) == count
    sweep([1], store=tmp_path, **changes[-1])
    assert len(solved) == len(changes)
    monkeypatch.setattr("fluctlanes.studies.store.VERSION", "0.0.0")
    sweep([1], store=tmp_path)
    assert len(solved) == len(changes) + 1


def test_damaged_points_are_computed_again(tmp_path, unbroken, solved):
    sweep(store=tmp_path)
    cut, flipped, emptied, _ = sorted(tmp_path.glob("*.nc"))
    cut.write_bytes(cut.read_bytes()[:-100])
    number = fl.load(flipped).slowdown.values.tobytes()  # a scalar, which HDF5 does not check
    assert number in flipped.read_bytes()
    flipped.write_bytes(flipped.read_bytes().replace(number, np.float64(0.5).tobytes()))
    emptied.write_bytes(b"")
    solved.clear()
    with pytest.warns(UserWarning, match="rate = . is damaged") as caught:
        assert sweep(store=tmp_path).identical(unbroken)
    assert len(caught) == len(solved) == 3
    sweep(store=tmp_path)
    assert len(solved) == 3


def test_a_full_disk_stops_the_sweep_and_it_resumes(tmp_path, unbroken, solved, monkeypatch):
    fsync = os.fsync

    def fill(descriptor):
        if len(list(tmp_path.glob("*.nc"))) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill)
        with pytest.raises(fl.FluctlanesError, match=r"No space left.*same sweep again"):
            sweep(store=tmp_path)
    assert len(list(tmp_path.iterdir())) == 2
    solved.clear()
    assert sweep(store=tmp_path).identical(unbroken)
    assert len(solved) == 2


def test_an_interrupted_point_is_not_stored(tmp_path, unbroken, monkeypatch):
    simulate = fl.particles.simulate

    def cut_short(model, **given):
        return simulate(model, **given).assign_attrs(complete=int(model.rate != 2))

    cut_short.__name__, cut_short.__wrapped__ = "simulate", simulate
    with monkeypatch.context() as patch:
        patch.setattr(fl.particles, "simulate", cut_short)
        with pytest.warns(fl.AccuracyWarning, match="1 of 4 points"):
            result = sweep(store=tmp_path)
    assert result.point_status.values.tolist() == ["ok", "interrupted", "ok", "ok"]
    assert np.isnan(result.slowdown.sel(rate=2))
    assert not result.attrs["complete"]
    assert len(list(tmp_path.glob("*.nc"))) == 3
    assert sweep(store=tmp_path).identical(unbroken)


# The command line, killed when half of its third point is on disk.
KILLED = """
import os, pathlib, signal
from fluctlanes.cli import main

write = pathlib.Path.write_bytes

def tear(path, content):
    if len(list(path.parent.glob("*.nc"))) == 2:
        write(path, content[: len(content) // 2])
        os.kill(os.getpid(), signal.SIGKILL)
    return write(path, content)

pathlib.Path.write_bytes = tear
main()
"""


@posix
def test_the_same_unseeded_command_resumes_after_kill_9(tmp_path, solved, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = "sweep particles --vehicles 12 --rate 1,2,3,4 --duration 40 --store s --out r.nc"
    killed = subprocess.run([sys.executable, "-c", KILLED, *command.split()], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert len(list(tmp_path.glob("s/*.nc"))) == 2

    resumed = CliRunner().invoke(app, command)
    assert resumed.exit_code == 0
    assert "has 2 of the 4 points" in resumed.stderr
    assert CliRunner().invoke(app, command).exit_code == 0
    assert len(solved) == 2
    result = fl.load("r.nc")
    assert result.identical(sweep(seed=int(result.attrs["seed"])))


@posix
def test_ctrl_c_stops_a_point_of_hours_and_keeps_the_others(tmp_path):
    command = (
        "sweep particles --vehicles 12,200000,24 --duration 400 --modes 2 --seed 3 --workers 2 "
        "--store s --out r.nc"
    )
    with subprocess.Popen(
        [sys.executable, "-m", "fluctlanes", *command.split()],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            for _ in range(6000):
                if len(list(tmp_path.glob("s/*.nc"))) == 2 or process.poll() is not None:
                    break
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            table, remarks = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 130
    assert table.count("interrupted") == 1
    assert "incomplete" in remarks
    assert "Traceback" not in remarks
    kept = fl.load(tmp_path / "r.nc")
    assert not kept.attrs["complete"]
    given = {"duration": 400, "modes": 2, "seed": 3}
    alone = fl.sweep(fl.particles.simulate, MODEL, {"vehicles": [12, 24]}, **given)
    assert kept.sel(vehicles=[12, 24]).equals(alone)


def test_a_pool_of_processes_gives_the_local_numbers(unbroken):
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        assert sweep(executor=pool).identical(unbroken)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@posix
def test_a_cluster_gives_the_local_numbers_though_a_worker_is_killed(client, unbroken, tmp_path):
    from distributed import WorkerPlugin

    mark = str(tmp_path / "killed")

    class Killer(WorkerPlugin):
        """Kills the first worker to start a second point, once."""

        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2 and not os.path.exists(mark):
                with open(mark, "x") as file:
                    file.write(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)

    before = client.run(os.getpid).values()
    client.register_plugin(Killer(), name="killer")
    result = sweep(executor=client, store=tmp_path / "store")
    client.unregister_worker_plugin("killer")
    assert int((tmp_path / "killed").read_text()) in set(before) - set(
        client.run(os.getpid).values()
    )
    assert result.identical(unbroken)
    assert sweep(store=tmp_path / "store").identical(unbroken)


@unwarned
def test_the_scheduler_flag(client, tmp_path):
    command = "sweep spde --vehicles 12,20 --duration 5 --replicas 4 --seed 1"
    where = ["--scheduler", client.scheduler.address, "--out", str(tmp_path / "r.nc")]
    client.get_task_stream()
    assert CliRunner().invoke(app, [*command.split(), *where]).exit_code == 0
    assert len(client.get_task_stream()) == 2
    local = fl.sweep(
        fl.spde.simulate, MODEL, {"vehicles": [12, 20]}, duration=5, replicas=4, seed=1
    )
    xr.testing.assert_allclose(fl.load(tmp_path / "r.nc"), local, rtol=1e-9)
