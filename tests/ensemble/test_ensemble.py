"""What both simulators promise: seeds, error bars, warnings, limits, Ctrl-C and progress."""

import json
import sys
import tracemalloc
import types

import hypothesis
import numpy as np
import pytest
import scipy.signal
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import options, unwarned

import fluctlanes as fl
from fluctlanes.ensemble import progress, statistics, threads

both = pytest.mark.parametrize(
    "simulate", [fl.particles.simulate, fl.spde.simulate], ids=["particles", "spde"]
)
BRIEF = {"duration": 5, "burn_in": 1, "replicas": 5}


@unwarned
@pytest.mark.parametrize("settings", [{}, {"method": "exact"}, {"method": "euler"}])
def test_particles_are_the_same_for_any_workers(settings):
    one, three = (
        fl.particles.simulate(fl.Model(lanes=3), seed=1, workers=w, **BRIEF, **settings)
        for w in (1, 3)
    )
    xr.testing.assert_identical(one, three)
    assert np.unique(one.final_position[:, 0]).size == 5


@unwarned
@pytest.mark.parametrize("lanes", [2, 3])
def test_the_sde_is_the_same_for_any_workers(lanes):
    one, three = (
        fl.spde.simulate(fl.Model(lanes=lanes), seed=1, workers=w, **BRIEF) for w in (1, 3)
    )
    xr.testing.assert_allclose(one, three, rtol=1e-9, atol=1e-12)
    assert np.unique(one.final_density[:, 0, 0]).size == 5


@unwarned
@both
@pytest.mark.parametrize("seed", [None, 2**100])
def test_the_attributes_are_enough_to_run_again(simulate, seed):
    first = simulate(
        fl.Model(alpha=0.2, beta0=0.04), seed=seed, duration=3.14, save_every=0.7, replicas=2
    )
    again = simulate(fl.Model(**json.loads(first.attrs["model"])), **options(first))
    xr.testing.assert_allclose(first, again, rtol=1e-9)
    assert first.attrs == again.attrs
    assert (
        simulate(fl.Model(alpha=0.2, beta0=0.04), **options(first) | {"seed": 0}).slowdown
        != first.slowdown
    )


@unwarned
@both
def test_checking_the_step_leaves_the_run_as_it_is(simulate):
    plain, checked = (
        simulate(fl.Model(), seed=1, check_step=check, **BRIEF) for check in (False, True)
    )
    xr.testing.assert_allclose(
        plain, checked.drop_vars(["step_error", "step_error_stderr"]), rtol=1e-9
    )


@pytest.mark.parametrize("replicas", [1, 5, 64])
def test_error_bars_allow_for_correlation_in_time(replicas):
    """An autoregressive series, whose mean has a known variance, 19 times the naive one."""
    blocks = statistics.blocks_per_replica(replicas)
    length = 12_800 // (replicas * blocks)
    noise = np.random.default_rng(1).standard_normal((1000, replicas, 100 + blocks * length))
    series = scipy.signal.lfilter([1], [1, -0.9], noise)[..., 100:]
    sums = np.moveaxis(series.reshape(1000, replicas, blocks, length).sum(-1), 0, -1)
    mean, error = statistics.estimate(sums, np.full((replicas, blocks), length))
    # Student's factor adds up to 4%, and the allowance for alike batches up to 7%.
    assert 0.95 < error.mean() / (10 / np.sqrt(replicas * blocks * length)) < 1.12
    assert np.mean(np.abs(mean) < 1.96 * error) == pytest.approx(0.95, abs=0.025)


@both
def test_short_runs_and_short_burn_ins_warn(simulate):
    with pytest.warns(fl.AccuracyWarning, match="too short for its own error bars.*at least 2600"):
        result = simulate(fl.Model(rate=0.1), duration=200, replicas=1, seed=1)
    assert "too short" in result.attrs["warnings"]
    with pytest.warns(fl.AccuracyWarning, match="burn_in = 0 is too short"):
        simulate(fl.Model(), duration=1, burn_in=0, replicas=300, seed=1)


@both
def test_memory_does_not_grow_with_the_duration(simulate):
    peaks = []
    for duration in (300, 300, 3000):
        tracemalloc.start()
        simulate(fl.Model(20), duration=duration, dt=0.025, replicas=1, seed=1, progress=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Python's own caches add some 50 kB. One byte kept for each extra step would add 108 kB.
    assert peaks[2] - peaks[1] < 2700 / 0.025


@both
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"duration": 0}, "duration is 0"),
        ({"duration": np.inf}, "duration is inf"),
        ({"burn_in": -1}, "burn_in is -1"),
        ({"dt": np.nan}, "dt is nan"),
        ({"dt": 5}, "unstable"),
        ({"replicas": 0}, "replicas is 0"),
        ({"workers": 0}, "workers is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"seed": 0.5}, "seed is 0.5"),
        ({"modes": 10**7}, "1,000,000"),
        ({"duration": 1, "save_every": 2}, "longer than duration"),
        ({"duration": 1e13}, "steps.*Shorten duration"),
        ({"duration": 1e4, "save_every": 1e-4}, "GiB.*Raise save_every"),
        ({"modes": 10**6, "replicas": 10**4}, "GiB.*fewer"),
        ({"initial": fl.theory.predict(fl.Model())}, "has no 'final_"),
    ],
)
def test_refusals(simulate, settings, words):
    with pytest.raises(fl.InputError, match=words):
        simulate(fl.Model(), **settings)


@both
def test_ctrl_c_keeps_what_was_measured(simulate, interrupt_after):
    interrupt_after(turns=6)
    with pytest.warns(fl.AccuracyWarning) as caught:
        result = simulate(fl.Model(), duration=1e7, burn_in=3, replicas=4, save_every=1e4, seed=1)
    assert "Interrupted" in str(caught[0].message)
    assert result.attrs["complete"] == 0
    assert 0.06 < result.slowdown < 0.08
    assert 0 < result.slowdown_stderr < 0.003
    assert 1 <= result.sizes["time"] < 1000


@both
def test_ctrl_c_in_the_burn_in_has_nothing_to_keep(simulate, interrupt_after):
    interrupt_after(turns=1)
    with pytest.raises(KeyboardInterrupt):
        simulate(fl.Model(), burn_in=1e7, seed=1)


def test_a_failing_task_stops_the_others():
    def endless():
        while True:
            yield 0.0

    def failing():
        yield 0.0
        raise fl.UnstableError("diverged")

    with pytest.raises(fl.UnstableError):
        threads.run([endless(), failing()], 2, False, "")


def test_progress_shows_in_a_terminal_only(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setenv("TERM", "xterm")
    for terminal, enabled in [("0", True), ("1", False), ("1", True)]:
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal == "1")
        with progress.bar("driving", enabled) as report:
            report(0.5)
        shown = capsys.readouterr()
        assert ("50%" in shown.err) == (terminal == "1" and enabled)
        assert not shown.out


def test_progress_shows_in_a_notebook(monkeypatch):
    updates = []
    handle = types.SimpleNamespace(update=lambda bundle, raw: updates.append(bundle))
    ipython = types.SimpleNamespace(
        get_ipython=lambda: types.SimpleNamespace(kernel=None),
        display=types.SimpleNamespace(display=lambda *args, **kwargs: handle),
    )
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setattr(progress, "DELAY", 0)
    with progress.bar("driving", True) as report:
        report(0.25)
    assert '<progress value="0.250">' in updates[0]["text/html"]


models = st.builds(
    fl.Model,
    vehicles=st.integers(1, 150),
    lanes=st.integers(1, 6),
    rate=st.sampled_from([0, 1e-3, 1, 300]),
    beta=st.sampled_from([0, 0.5, 6]),
    m=st.sampled_from([0.05, 1, 2.5, 40]),
    kernel=st.sampled_from(["exponential", "exponential", "gaussian", "s<1", "s**2*exp(-s)"]),
)
runs = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**70),
        "replicas": st.integers(1, 3),
        "modes": st.integers(1, 12),
        "initial": st.sampled_from(["equispaced", "random"]),
        "duration": st.just(0.2),
        "burn_in": st.sampled_from([0, 0.1]),
        "save_every": st.sampled_from([0.07, 0.2]),
    }
)


def assert_finite_and_saveable(result, folder):
    for name, variable in result.items():
        explained = "undefined" in result.attrs["warnings"] and name.startswith("lane_")
        lone_batch = name.endswith("_stderr") and "too short" in result.attrs["warnings"]
        assert (
            np.isfinite(variable).all()
            or explained
            or (lone_batch and not np.isnan(variable).any())
        ), name
    fl.save(result, folder / "run.nc", force=True)
    xr.testing.assert_identical(fl.load(folder / "run.nc"), result)


@unwarned
@hypothesis.settings(max_examples=15)
@given(model=models, settings=runs, method=st.sampled_from(["split", "exact", "euler"]))
def test_vehicles_are_conserved(model, settings, method, tmp_path_factory):
    result = fl.particles.simulate(
        model, method=method if model.kernel == "exponential" else "split", **settings
    )
    assert result.position.shape[-1] == model.vehicles
    assert ((result.position >= 0) & (result.position < 2 * np.pi)).all()
    assert ((result.vehicle_lane >= 0) & (result.vehicle_lane < model.lanes)).all()
    assert result.velocity <= 1 + 1e-7
    if model.lanes == 2:  # what one lane gains, the other loses
        np.testing.assert_allclose(*result.spectrum.sel(k=0), atol=1e-15)
    assert_finite_and_saveable(result, tmp_path_factory.getbasetemp())


@unwarned
@hypothesis.settings(max_examples=15)
@given(model=models, settings=runs, linear=st.booleans())
def test_mass_is_conserved(model, settings, linear, tmp_path_factory):
    try:
        result = fl.spde.simulate(model, linear=linear, **settings)
    except fl.UnstableError as error:
        assert "diverged at t" in str(error)
        return
    np.testing.assert_allclose(2 * np.pi * result.density.mean("x").sum("lane"), 1, rtol=1e-12)
    assert (result.mode_imag.sel(k=0) == 0).all()
    assert_finite_and_saveable(result, tmp_path_factory.getbasetemp())


@unwarned
@both
def test_only_a_settled_run_is_continued_without_a_burn_in(simulate):
    def continued(earlier):
        return simulate(fl.Model(20), initial=earlier, duration=0.1, seed=2)

    settled = simulate(fl.Model(20), duration=0.1, replicas=2, seed=1)
    assert options(continued(continued(settled)))["burn_in"] == 0
    young = simulate(fl.Model(20), duration=0.1, burn_in=0, replicas=2, seed=1)
    assert options(continued(young))["burn_in"] >= 3


@unwarned
@pytest.mark.parametrize("other", [{"noise": False}, {"linear": True}, {"modes": 3}], ids=str)
def test_a_run_of_other_equations_has_not_settled(other):
    earlier = fl.spde.simulate(fl.Model(20), **{"duration": 50, "modes": 5, "seed": 1, **other})
    assert options(fl.spde.simulate(fl.Model(20), initial=earlier, duration=0.1))["burn_in"] >= 3


def test_error_bars_allow_for_skewness():
    """Student's interval alone misses 7.5% of the means of 32 exponential variates."""
    sums = np.random.default_rng(1).exponential(size=(32, 1, 20_000))
    mean, error = statistics.estimate(sums, np.ones((32, 1)))
    assert np.mean(np.abs(mean - 1) < 1.96 * error) == pytest.approx(0.95, abs=0.012)


def test_error_bars_allow_for_a_part_that_outlasts_the_run():
    """Batches and their neighbours alone would cover 91%."""
    rng = np.random.default_rng(1)
    sums = 0.65 * rng.standard_normal((8, 1, 20_000)) + rng.standard_normal((8, 4, 20_000))
    mean, error = statistics.estimate(sums, np.ones((8, 4)))
    assert np.mean(np.abs(mean) < 1.96 * error) == pytest.approx(0.95, abs=0.012)
