"""A validation runs no longer than it must, and says what it is waiting for."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import assert_agrees, options, unwarned

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.validation import linear_start, pooling, solving
from fluctlanes.validation.simulation import Simulation


def test_pooled_runs_are_weighted_by_their_durations():
    def run(duration, mean, error):
        return xr.Dataset(
            {"a": ("lane", mean), "a_stderr": ("lane", error), "last_state": duration},
            attrs={"options": json.dumps({"duration": duration})},
        )

    both = pooling.pooled(run(1, [4, np.nan], [0.4, np.nan]), run(3, [8.0, 5.0], [0.1, 0.7]))
    np.testing.assert_allclose(both.a, [7, 5])
    np.testing.assert_allclose(both.a_stderr, [np.hypot(0.1, 0.075), 0.7])
    assert both.last_state == 3 and options(both)["duration"] == 4


@pytest.mark.parametrize("rules", [{}, {"speed_step": 0.3, "lane_bias": 0.3, "incentive": 1}])
def test_the_sde_starts_with_the_linear_theorys_spectrum(rules):
    model, samples = fl.Model(300, 3, m=2, **rules), 4000
    density = linear_start.sample(model, 5, samples, np.random.default_rng(1)).values
    np.testing.assert_allclose(2 * np.pi * density.mean(-1).sum(-1), 1)
    squares = model.vehicles * abs(np.fft.rfft(density, norm="forward")[..., 1:6]) ** 2
    expected = fl.theory.predict(model, modes=5).spectrum.values[:, 1:]
    assert_agrees(squares.mean(0), squares.std(0) / np.sqrt(samples), expected, power=0.1)


def test_a_precision_that_the_shortest_run_reaches_buys_no_more():
    model = fl.Model(m=4)
    runs = json.loads(fl.validate(model, seed=1, methods=["nonlinear_sde"], modes=8).attrs["runs"])
    sde = runs["nonlinear_sde"]
    assert sde["duration"] * sde["replicas"] < 128 * linear.mixing_time(model)


@pytest.mark.parametrize(
    ("duration", "error", "expected"),
    [(1, 28, 40**0.5), (4, 7, 5), (400, 7, 5), (4, 0.5, 1)],
    ids=["shorter", "as long", "longer", "quieter"],
)
def test_a_discarded_runs_noise_widens_the_next_ones_error(duration, error, expected):
    def run(mean, error, duration):
        variables = {"slowdown": mean, "slowdown_stderr": float(error)}
        return xr.Dataset(variables, attrs={"options": json.dumps({"duration": duration})})

    found = pooling.with_noise_of_both(run(9.0, error, duration), run(2.0, 1, 4))
    assert (found.slowdown, found.slowdown_stderr) == (2, pytest.approx(expected))


def runs_made(monkeypatch, model, method, **settings):
    """The options of each of a method's runs, and those that `validate` records for it."""

    def run(job, *arguments, real=Simulation.run, **keywords):
        result = real(job, *arguments, **keywords)
        made.extend([options(result)] if job.method == method else [])
        return result

    made = []
    monkeypatch.setattr(Simulation, "run", run)
    result = fl.validate(model, methods=[method], seed=1, progress=False, **settings)
    return made, json.loads(result.attrs["runs"])[method]


@unwarned
def test_the_sde_waits_for_long_waves_at_a_longer_step_than_it_measures(monkeypatch):
    model = fl.Model(200, 4, rate=0.4, beta=1.8, m=0.5, change_time=0.125, incentive=24)
    (first, wait, *_, last), recorded = runs_made(monkeypatch, model, "nonlinear_sde")
    assert wait["dt"] == pytest.approx(first["dt"], rel=0.02) and wait["dt"] > 1.5 * last["dt"]
    assert wait["duration"] > 5 * recorded["duration"]  # which leaves the wait out


def test_a_long_run_stands_alone_if_those_before_it_are_too_near_the_start(monkeypatch):
    """Here they are, but that shows only once the error bar is as small as was asked."""
    found = []

    def bias(model, start, burn_in, duration):
        return 1.0 if burn_in < 10 and found else 0.0

    def pooled(*runs, real=pooling.pooled):
        found.append(True)
        return real(*runs)

    monkeypatch.setattr(fl.ensemble.bias, "of_long_waves_start", bias)
    monkeypatch.setattr(pooling, "pooled", pooled)
    model = fl.Model(rate=0.5)
    (first, second, *later), recorded = runs_made(monkeypatch, model, "particles", precision=0.003)
    assert first["burn_in"] < 10 < first["burn_in"] + first["duration"]
    assert recorded["duration"] == sum(run["duration"] for run in (second, *later))


def test_the_verdict_is_shown_before_the_sdes_run(monkeypatch, capsys):
    def simulate(*arguments, real=fl.spde.simulate, **keywords):
        said.append(capsys.readouterr().err)
        return real(*arguments, **keywords)

    said = []
    monkeypatch.setattr(fl.spde, "simulate", simulate)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    result = fl.validate(fl.Model(), seed=1, methods=["linear_sde"], precision=0.02)
    assert result.attrs["summary"].splitlines()[0] in said[0]


def test_a_warning_from_several_methods_is_given_once():
    notes = {"theory": ["Mind.", "Theory only."], "moments": ["Mind."]}
    given = solving._each_once(notes, dict.fromkeys(notes, "ok"))
    assert given == ["theory, moments: Mind.", "theory: Theory only."]


@pytest.mark.slow
@unwarned
def test_a_first_run_says_so_once_and_leaves_the_sde_to_a_second_process(tmp_path):
    """The script has no guard on __main__, and its folder hides a module that Python needs."""
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "pickle.py").write_text("raise ImportError")
    (tmp_path / "script.py").write_text("""if True:
        import fluctlanes as fl, numba.core.event
        with open(__file__ + ".log", "a") as log:
            log.write("ran")
        with numba.core.event.install_recorder("numba:compile") as compiled:
            print(float(fl.validate(fl.Model(), seed=1, workers=2).linearisation_error))
        print(*{event.data["dispatcher"].py_func.__module__ for _, event in compiled.buffer})
    """)
    first, second = (
        subprocess.run(
            [sys.executable, tmp_path / "script.py"],
            cwd=tmp_path / "elsewhere",
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    assert first.stderr.count("This happens once") == 1 and not second.stderr
    assert "fluctlanes.particles" in first.stdout and "fluctlanes.spde" not in first.stdout
    assert float(second.stdout) == float(first.stdout.split()[0])
    assert (tmp_path / "script.py.log").read_text() == "ran" * 2
