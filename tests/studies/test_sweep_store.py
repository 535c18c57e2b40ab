"""Nothing is lost: resuming after a kill, Ctrl-C, a full disk, damage and a lost worker."""

import concurrent.futures
import errno
import multiprocessing
import os
import pathlib
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from support import invoke, unwarned
from typer.testing import CliRunner

import fluctlanes as fl
from fluctlanes.cli import app
from fluctlanes.studies import execution
from fluctlanes.studies.store import Store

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
    assert len(caught) == len(solved) == len(list(tmp_path.glob("*.damaged"))) == 3
    sweep(store=tmp_path)
    assert len(solved) == 3


def test_a_point_that_cannot_be_read_is_left_alone(tmp_path, monkeypatch):
    def refuse(path):
        raise OSError(errno.ESTALE, "Stale file handle")

    first = sweep([1], store=tmp_path)
    before = {path: path.stat().st_ino for path in tmp_path.iterdir()}
    monkeypatch.setattr(pathlib.Path, "read_bytes", refuse)
    with pytest.warns(UserWarning, match="cannot be read.*Stale"):
        assert sweep([1], store=tmp_path).identical(first)
    assert {path: path.stat().st_ino for path in tmp_path.iterdir()} == before


def test_two_sweeps_that_start_on_one_store_agree_on_its_seed(tmp_path, monkeypatch):
    fsync, seeds = os.fsync, []

    def overtake(descriptor):
        monkeypatch.setattr(os, "fsync", fsync)
        seeds.append(Store(tmp_path).seed())

    store = Store(tmp_path)
    monkeypatch.setattr(os, "fsync", overtake)
    assert [store.seed()] == seeds


@pytest.mark.slow
@unwarned
def test_a_start_is_known_by_all_that_it_means(tmp_path, solved):
    run = fl.particles.simulate(MODEL, duration=2, save_every=1, replicas=2, seed=1)
    starts = [
        None,
        run,
        run.sel(time=1),
        run.sel(time=[0, 1]),
        run.assign_coords(vehicle=run.vehicle.values[::-1]),
        run.assign_attrs(settled=1 - run.attrs["settled"]),
    ]
    for count, start in enumerate(starts, 1):
        sweep([1], store=tmp_path, initial=start, duration=1)
        assert len(solved) == count
    fl.save(run, tmp_path / "run.nc")
    sweep([1], store=tmp_path, initial=fl.load(tmp_path / "run.nc").transpose(), duration=1)
    sweep([1], store=tmp_path, duration=1)
    assert len(solved) == len(starts)


@unwarned
@pytest.mark.parametrize("name", ["r.nc", "r.csv"])
def test_an_interrupted_sweep_is_replaced_only_by_one_that_got_as_far(name, tmp_path, monkeypatch):
    def attempt(last, code, solve=execution.solve):
        def until(point, *more):
            return solve(point, *more) if point.model.rate <= last else execution.INTERRUPTED

        monkeypatch.setattr(execution, "solve", until)
        places = ["--store", str(tmp_path / str(last)), "--out", str(tmp_path / name)]
        return invoke(["sweep", "predict", "--modes", "0", "--rate", "1,2,3", *places], code).stderr

    attempt(1, 130)
    attempt(2, 130)
    assert "saved as" in attempt(1, 2)
    attempt(3, 0)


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
@pytest.mark.slow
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
@pytest.mark.slow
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


@pytest.mark.slow
def test_a_pool_of_processes_gives_the_local_numbers(unbroken):
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        assert sweep(executor=pool).identical(unbroken)


@posix
@pytest.mark.slow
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
@pytest.mark.slow
def test_the_scheduler_flag(client, tmp_path):
    command = "sweep spde --vehicles 12,20 --duration 5 --replicas 4 --seed 1 --initial 2+cos(x)"
    where = ["--scheduler", client.scheduler.address, "--out", str(tmp_path / "r.nc")]
    client.get_task_stream()
    assert CliRunner().invoke(app, [*command.split(), *where]).exit_code == 0
    assert len(client.get_task_stream()) == 2
    given = {"duration": 5, "replicas": 4, "seed": 1, "initial": lambda x: 2 + np.cos(x)}
    local = fl.sweep(fl.spde.simulate, MODEL, {"vehicles": [12, 20]}, **given)
    xr.testing.assert_allclose(fl.load(tmp_path / "r.nc"), local, rtol=1e-9)
