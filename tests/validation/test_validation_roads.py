"""`validate` on other roads, with correlations, and over long runs; and its figures."""

import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import assert_agrees, invoke, unwarned

import fluctlanes as fl
from fluctlanes.cli import recipes
from fluctlanes.validation import forecast, waves


def test_only_the_fluctuations_are_judged():
    """The reference: uniform flow 0.02273642, theory 0.0893548, particles 0.084206 ± 0.000051."""
    result = fl.validate(fl.Model(change_time=0.05), seed=1, methods=[], modes=2)
    assert float(result.uniform_slowdown) == pytest.approx(0.02273642)
    expected = (0.0893548 - 0.02273642) / (0.084206 - 0.02273642)
    assert_agrees(1 + result.lna_error, result.lna_error_stderr, expected, 0.001, 0.003, 0.03)
    particles = result.sel(level="particles")
    assert particles.slowdown_stderr <= 0.005 * (particles.slowdown - result.uniform_slowdown)
    assert "slowdown_fast_limit" not in result
    assert "change_time = 0.05" in result.attrs["left_out"]


@unwarned
def test_every_method_that_applies_runs_on_another_road():
    result = fl.validate(fl.Model(24, m=2, lane_bias=0.3), seed=1, precision=0.05)
    assert result.status.values.tolist() == ["ok"] * 5
    assert "correlated_moments is left out" in result.attrs["left_out"]
    share = result.sel(lane=0)
    assert_agrees(share.lane_share, share.lane_share_stderr, 0.65, slack=1e-9, power=0.1)
    np.testing.assert_allclose(share.lane_covariance.sel(other_lane=0), share.spectrum)


@unwarned
def test_correlations_are_compared():
    """The linear SDE has the theory's decay and speed, and the particles a hole round each."""
    model = fl.Model(40)
    asked = {"lags": [0.1, 0.3, 0.5], "distances": [0, model.alpha / 2, 1], "speeds": "auto"}
    result = fl.validate(model, seed=1, modes=6, precision=0.006, methods=["linear_sde"], **asked)
    assert result.lag.values.tolist() == asked["lags"]
    waves = fl.theory.dispersion(model, modes=6).sel(lane_mode=1, k=slice(3, None))
    found = result.sel(lane=0, k=slice(3, None))
    for name, expected in (
        ("decay_rate", -waves.growth_rate),
        ("vehicle_wave_speed", waves.vehicle_wave_speed),
    ):
        np.testing.assert_allclose(found[name].sel(level="theory"), expected, rtol=1e-9)
        sde = found.sel(level="linear_sde")
        assert_agrees(sde[name], sde[f"{name}_stderr"], expected, power=0.4)
    counts = result.sel(k=0)  # the theory of the lanes' counts is exact
    assert_agrees(1 + counts.decay_rate_error, counts.decay_rate_error_stderr, 1, power=0.25)
    hole = result.isel(lane=0, other_lane=0, distance=0)
    assert hole.pair_correlation_error > 0.5 > 20 * hole.pair_correlation_error_stderr
    assert np.isfinite(result.speed_density).all(("lane", "speed")).values.tolist() == [0, 0, 1]


def test_a_phase_is_followed_through_whole_turns():
    model = fl.Model(4000, rate=0.01)
    runs = {"theory": fl.theory.predict(model, modes=8, lags=[0, 40])}
    speeds = waves.measure(model, ["theory", "particles"], runs, 8)["vehicle_wave_speed"][1]
    expected = fl.theory.dispersion(model, modes=8).vehicle_wave_speed
    np.testing.assert_allclose(speeds[0, 0, 1:], expected[1:], rtol=1e-9)


@pytest.mark.slow
def test_the_errors_of_rates_and_speeds_are_their_scatter():
    settings = {
        "methods": [],
        "modes": 5,
        "lags": [0.15, 0.3, 0.45],
        "precision": 0.01,
        "workers": 1,
    }
    runs = [fl.validate(fl.Model(20), seed=seed, **settings) for seed in range(40)]
    for name in ("decay_rate_error", "wave_speed_error"):
        values, errors = (np.array([run[n][1:] for run in runs]) for n in (name, f"{name}_stderr"))
        # They take the two lanes to be fully correlated, so may be up to √2 times too wide, and a
        # tenth more as any error bar is. Sampling alone gives this ratio an error of 0.04.
        assert 0.64 - 3 * 0.04 < (values.std(0, ddof=1) / errors.mean(0)).mean() < 1


def test_a_long_run_is_announced_and_gives_the_same(monkeypatch, capsys):
    settings = {"seed": 1, "precision": 0.002, "methods": ["linear_sde"], "control": False}
    monkeypatch.setattr(forecast, "BRIEF", 1e9)
    quick = fl.validate(fl.Model(40), **settings)
    assert not capsys.readouterr().err
    monkeypatch.setattr(forecast, "BRIEF", 1e-9)
    monkeypatch.setattr(forecast, "_MEASURABLE", 0)
    assert fl.validate(fl.Model(40), **settings).identical(quick)
    assert re.match(
        r"This will take about \d+ \w+ more \(particles .*, linear_sde .*precision = 0\.006",
        capsys.readouterr().err,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "excess", "stderr"), [(1, -0.00998, 12e-5), (10, -0.043, 8e-5)])
def test_the_finest_precision_meets_the_event_driven_values(rate, excess, stderr):
    """The references are true ÷ predicted − 1, from a separate program."""
    result = fl.validate(fl.Model(m=4, rate=rate), seed=1, precision=0.0003, methods=[])
    assert_agrees(
        1 + result.lna_error, result.lna_error_stderr, 1 / (1 + excess), stderr, 0, 0.0015
    )


@unwarned
@pytest.mark.slow
@pytest.mark.parametrize("name", ["spectra", "validity", "rings", "roads"])
def test_each_figure_on_a_small_grid(name, tmp_path, monkeypatch):
    recipe = recipes.RECIPES[name]
    few = {"vehicles": [20, 40], "rate": [1, 3], "change_time": [0, 0.5], "incentive": [0, 1]}
    small = recipe._replace(
        grid={key: few.get(key, values) for key, values in recipe.grid.items()},
        options=recipe.options | {"precision": 0.2},
    )
    monkeypatch.setitem(recipes.RECIPES, name, small)
    invoke(f"figures --out {tmp_path} --only {name}")
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"{name}.nc", f"{name}.png"]
    assert (fl.load(tmp_path / f"{name}.nc").point_status == "ok").all()


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "precision"), [(10, 0.0003), (100, 0.005)])
@pytest.mark.filterwarnings("ignore:dt = .* may bias")  # the far longer run, that is
def test_the_bias_of_the_chosen_step_is_below_the_error_bar(rate, precision):
    """The same step is run for far longer, against the event-driven method, which has no step."""
    model = fl.Model(24, m=3, rate=rate)
    result = fl.validate(model, seed=1, precision=precision, methods=[], modes=1)
    allowed = float(result.slowdown_stderr.sel(level="particles"))
    chosen = json.loads(result.attrs["runs"])["particles"]
    long = {"duration": 40 * chosen["duration"], "modes": 0, "seed": 2}
    split = fl.particles.simulate(model, dt=chosen["dt"], **long)
    exact = fl.particles.simulate(model, method="exact", **long)
    noise = np.hypot(split.slowdown_stderr, exact.slowdown_stderr)
    assert abs(split.slowdown - exact.slowdown) < allowed + 2 * noise < 1.7 * allowed


BUS_LANE = fl.Road(
    states={
        "bus": {"lanes": [0], "share": "buses", "free_speed": 0.8},
        "middle": {"lanes": [1]},
        "outer": {"lanes": [2]},
    },
    moves=[
        {"from": "middle", "to": "outer", "rate": "rate"},
        {"from": "outer", "to": "middle", "rate": "rate"},
    ],
    parameters={"buses": 0.25},
)


def test_a_lane_without_waves_is_neither_compared_nor_drawn():
    model = fl.Model(32, beta=3, m=4, road=BUS_LANE)
    result = fl.validate(model, methods=[], lags=[0.2, 0.4], modes=2, seed=1)
    assert result.decay_rate.sel(lane=0).isnull().all()
    assert result.decay_rate_error.notnull().all()
    for draw in (fl.plot.spectra, fl.plot.time_correlation):
        assert "lane 1" in draw(result, Figure().subplots()).get_ylabel()


def test_an_empty_lane_has_no_pair_correlation():
    model = fl.Model(32, beta=3, m=4, road=BUS_LANE, buses=0)
    asked = {"distances": [0, 0.5, 1]}
    for run in (
        fl.theory.predict(model, **asked),
        fl.spde.simulate(model, linear=True, seed=1, **asked),
    ):
        is_missing = run.pair_correlation.isnull().all("distance").values
        assert is_missing.tolist() == [[True] * 3, [True, False, False], [True, False, False]]


def test_the_causes_in_words_add_up_to_the_error():
    result = fl.validate(fl.Model(20), precision=0.1, seed=1)
    causes = [float(number) for number in re.findall(r"gives (\S+)%", result.attrs["summary"])]
    assert sum(causes) == pytest.approx(100 * float(result.lna_error), abs=0.11)
