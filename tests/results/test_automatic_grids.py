"""Automatic lags, frequencies and bins resolve what they are for, or a warning says so."""

import numpy as np
import pytest
from support import label, unwarned

import fluctlanes as fl
from fluctlanes import linear, messages
from fluctlanes.model import road
from fluctlanes.results import frequencies, grids, spacing

LONG_RING = fl.Model(1000, rate=0.01)


def exact_spectrum(model, k, omega):
    """Lane 0's S(k, ω) from the resolvent of A_k, with no lags and no eigenvalues."""
    drift = linear.drift(model, k, -linear.self_speed(model))
    lane = road.of(model).weights[:, 0]
    shifted = drift + 1j * omega[:, None, None] * np.eye(lane.size)
    return -(np.linalg.inv(shifted) @ linear.covariance(model, k)[0] @ lane @ lane).real / np.pi


def assert_resolved(waves, model, modes):
    for k in modes:
        found = waves.dynamic_spectrum.sel(lane=0, k=k).values
        exact = exact_spectrum(model, k, waves.omega.values)
        # The window takes 5% off the narrowest line, and straight lines add up to 3% to any.
        assert np.abs(found - exact).max() < 0.07 * exact.max()
        between = exact_spectrum(model, k, (waves.omega.values[1:] + waves.omega.values[:-1]) / 2)
        assert between.max() < 1.02 * exact.max()


@pytest.mark.parametrize(
    "model",
    [
        LONG_RING,
        fl.Model(10_000, rate=1e-4),
        fl.Model(rate=0.02, kernel="triangular"),
        fl.Model(m=0.1),
        fl.Model(200, 8),
        fl.Model(1000, lane_bias=0.3),
        fl.Model(speed_step=0.6, rate=10),
        fl.Model(400, speed_step=0.6, m=16, rate=0.1),
        fl.Model(change_time=20, rate=0.05, beta=3),
    ],
    ids=label,
)
def test_long_and_short_waves_have_their_exact_lines(model):
    theory = fl.theory.predict(model, modes=25, lags="auto").sel(lane=[0], k=[1, 2, 7, 25])
    waves = fl.dynamic_spectrum(theory)
    assert_resolved(waves, model, waves.k.values)
    np.testing.assert_allclose(waves.dynamic_spectrum.integrate("omega"), theory.spectrum, 0.025)


def test_every_point_of_a_sweep_has_its_exact_lines():
    rates = [1e-4, 1, 1000]
    swept = fl.sweep(fl.theory.predict, LONG_RING, {"rate": rates}, modes=3, lags="auto")
    waves = fl.dynamic_spectrum(fl.Units(3, 110).convert(swept))
    waves = fl.results.units.reverted(waves)
    for index, rate in enumerate(rates):
        assert_resolved(waves.isel(rate=index), LONG_RING.replace(rate=rate), [1, 3])
    # The lags alone count the turns, where the model has been lost.
    alone = fl.dynamic_spectrum(swept.sel(rate=1e-4, drop=True))
    assert_resolved(alone, LONG_RING.replace(rate=1e-4), [1, 3])


def test_given_lags_that_miss_whole_turns_are_read_with_the_theory():
    lags = np.linspace(0, 200, 161)
    waves = fl.dynamic_spectrum(fl.theory.predict(LONG_RING, modes=7, lags=lags))
    assert_resolved(waves, LONG_RING, [1, 7])
    swept = fl.sweep(fl.theory.predict, LONG_RING, {"rate": [0.01]}, modes=7, lags=1.5 * lags)
    with pytest.warns(fl.AccuracyWarning, match="too far apart"):
        fl.dynamic_spectrum(swept.sel(rate=0.01, drop=True))


@pytest.mark.filterwarnings("ignore:Two speeds")
def test_a_second_line_that_the_lags_alias_is_said():
    """Vehicles astride are 0.19 faster than those in the slow lane, so at k = 10 they beat."""
    model = fl.Model(change_time=100, rate=0.01, m=8, beta=0.01, speed_step=0.38)
    whole_turn = 2 * np.pi / 1.9
    theory = fl.theory.predict(model, modes=10, lags=whole_turn * np.arange(100)).sel(k=[10])
    with pytest.warns(fl.AccuracyWarning, match="too far apart"):
        fl.dynamic_spectrum(theory)


def test_lags_that_end_too_soon_are_said_with_a_time():
    with pytest.warns(fl.AccuracyWarning, match="end before"):
        waves = fl.dynamic_spectrum(fl.theory.predict(fl.Model(), modes=0, lags=[0, 0.1, 0.2]))
    (note,) = fl.results.notes_of(waves)
    assert note.kind == "short_lags" and messages.Quantity(2.0, ".2g", "lags") in [
        part._replace(value=round(part.value, 9))
        for part in note.parts
        if not isinstance(part, str)
    ]


def test_too_many_narrow_lines_are_said(monkeypatch):
    monkeypatch.setattr(frequencies, "_MOST_EVEN_STEPS", 30)
    monkeypatch.setattr(frequencies, "_MOST_STEPS", 30)
    with pytest.warns(fl.AccuracyWarning, match="too many narrow lines"):
        fl.dynamic_spectrum(fl.theory.predict(LONG_RING, modes=7, lags="auto"))


def test_noise_at_long_lags_makes_no_false_peak_in_a_short_wave():
    theory = fl.theory.predict(LONG_RING, modes=100, lags="auto").sel(lane=[0], k=[100])
    error, random = 0.01 * theory.spectrum.item(), np.random.default_rng(1)
    for name in ("time_correlation_real", "time_correlation_imag"):
        theory[f"{name}_stderr"] = 0 * theory[name] + error
        theory[name] = theory[name] + random.normal(0, error, theory[name].shape)
    waves = fl.dynamic_spectrum(theory)
    exact = exact_spectrum(LONG_RING, 100, waves.omega.values)
    assert np.abs(waves.dynamic_spectrum[0, 0] - exact).max() < 0.15 * exact.max()


@pytest.mark.parametrize(
    "model",
    [
        fl.Model(rate=1e-30),
        fl.Model(rate=1e9, m=1e-3),
        fl.Model(10**8, m=1e6),
        fl.Model(1, beta=0, rate=0),
        fl.Model(kernel="s**2*exp(-s)", speed_step=100),
        fl.Model(640, 64, change_time=1),
        fl.Model(200, 8, lane_bias=0.999999),
    ],
    ids=label,
)
def test_extreme_models_get_grids_that_could_be_typed(model):
    chosen = grids.resolve(model, "auto", "auto", "auto")
    assert grids.resolve(model, **chosen.options()).options() == chosen.options()
    assert all(20 < values.size < 520 for values in chosen)
    assert grids.resolve(model, "auto", duration=0.001).longest_lag() <= 0.0005


@unwarned
@pytest.mark.parametrize(
    ("model", "fullest"),
    [
        (fl.Model(200, m=32, rate=0.05), 0.4),
        (fl.Model(40, m=0.1), 0.6),
        (fl.Model(40, m=0.3, rate=0.05, kernel="gaussian"), 0.4),
        (fl.Model(200, lane_bias=0.85), 0.7),
        (fl.Model(200, m=16, speed_step=1.5), 0.4),
    ],
    ids=label,
)
def test_automatic_bins_hold_the_data_and_resolve_it(model, fullest):
    options = {"duration": 40 / model.rate, "replicas": 2, "modes": 0, "control": False, "seed": 1}
    run = fl.particles.simulate(model, distances="auto", speeds="auto", **options)
    for name, dim in (("headway_density", "distance"), ("speed_density", "speed")):
        shares = run[name] * (run[f"{dim}_high"] - run[f"{dim}_low"])
        assert shares.sum(dim).min() > 0.995 and shares.max() < fullest


def test_uneven_points_meet_every_need_and_no_more():
    wanted = spacing.needs([-50, 0.3, 7], [50, 0.31, 9], [10, 1e-3, 0.1])
    points = spacing.points(-50, 50, wanted, most_even=100, most=500)
    assert points[0] <= -50 and points[-1] >= 50 and points.size < 200
    for low, high, step in zip(*wanted, strict=True):
        inside = (points[1:] > low) & (points[:-1] < high)
        assert np.diff(points)[inside].max() <= step * (1 + 1e-9)


def test_refusals_know_their_units():
    with pytest.raises(fl.InputError) as caught:
        grids.resolve(fl.Model(), distances=[0, 7])
    in_metres = messages.written(caught.value.message, lambda number: f"<{number.name}>")
    assert "holds <distances>, but each must be from <distances> to <distances>" in in_metres
