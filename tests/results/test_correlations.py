"""Correlations in time and space, of the theory and the particles, against what is exact."""

import itertools
import tracemalloc

import numpy as np
import pytest
from support import assert_agrees, label, options, unwarned

import fluctlanes as fl

simulate = fl.particles.simulate
ALL = {"lags": "auto", "distances": "auto", "speeds": "auto"}


def complex_of(result, suffix=""):
    return result[f"time_correlation_real{suffix}"] + 1j * result[f"time_correlation_imag{suffix}"]


def test_the_theory_on_two_lanes():
    model, edges, lags = fl.Model(), np.array([0, 0.05, 0.2, 1, 6.2]), np.array([0, 0.3, 1])
    result = fl.theory.predict(model, lags=lags, distances=edges)
    waves = fl.theory.dispersion(model).sel(lane_mode=1)
    rate = waves.growth_rate - 1j * waves.k * waves.vehicle_wave_speed
    np.testing.assert_allclose(complex_of(result), result.spectrum * np.exp(rate * result.lag))

    y = 8 * np.pi * model.alpha / model.beta
    kappa = np.sqrt(y / (1 + y)) / model.alpha
    area = -np.pi * np.sinh(kappa * (np.pi - edges)) / (100 * (1 + y) * np.sinh(np.pi * kappa))
    excess = np.diff(area) / np.diff(edges)
    np.testing.assert_allclose(result.pair_correlation[0], [1 + excess, 1 - excess], atol=1e-6)


@pytest.mark.parametrize("lags", [[0, 0.25, 0.5, 1], [0.03, 0.1, 1 / np.e]], ids=["even", "uneven"])
@pytest.mark.parametrize("bias", [0, 0.4])
def test_the_lane_counts_forget_exponentially(bias, lags):
    result = simulate(fl.Model(20, lane_bias=bias), lags=lags, modes=2, duration=3000, seed=1)
    exact = (1 - bias**2) * np.exp(-2 * np.array(lags)) / (16 * np.pi**2)
    count = result.sel(k=0, lane=0)
    assert_agrees(
        count.time_correlation_real, count.time_correlation_real_stderr, exact, power=0.08
    )
    if not lags[0]:
        now = result.sel(lag=0)
        assert_agrees(
            now.time_correlation_real,
            now.time_correlation_real_stderr,
            now.spectrum,
            now.spectrum_stderr,
            power=0.1,
        )


def test_waves_travel_as_the_theory_with_its_self_term_says():
    result, theory = (
        solve(fl.Model(m=4), lags=[0.5], modes=2, **more).sel(k=2, lane=0, lag=0.5)
        for solve, more in ((simulate, {"duration": 2000, "seed": 1}), (fl.theory.predict, {}))
    )
    assert -np.angle(complex_of(theory)) == pytest.approx(0.345, abs=5e-4)
    error = result.time_correlation_imag_stderr / abs(complex_of(result))
    assert_agrees(-np.angle(complex_of(result)), error, 0.336, 0.005, power=0.35)


@pytest.mark.parametrize(
    "model", [fl.Model(30), fl.Model(30, 3, speed_step=0.3, incentive=2)], ids=label
)
def test_the_pair_correlation_gives_the_velocity(model):
    edges = np.linspace(0, 10 * model.alpha, 400).clip(max=2 * np.pi)
    result = simulate(
        model, distances=np.unique(edges), speeds=np.linspace(-2, 2, 800), duration=600, seed=1
    )
    low, high, share = result.distance_low, result.distance_high, result.lane_share.values
    areas = model.beta / (2 * np.pi) * (np.exp(-low / model.alpha) - np.exp(-high / model.alpha))
    slowing = share * np.diag((result.pair_correlation * areas).sum("distance"))
    errors = share * np.diag((result.pair_correlation_stderr * areas).sum("distance")) / 4
    free = 1 + model.speed_step * (np.arange(model.lanes) - (model.lanes - 1) / 2)
    assert_agrees(
        free - slowing, errors, result.lane_velocity, result.lane_velocity_stderr, power=0.04
    )
    width = result.speed_high - result.speed_low
    np.testing.assert_allclose((result.speed_density * width).sum("speed"), 1)
    np.testing.assert_allclose(
        (result.speed_density * width * result.speed).sum("speed"), result.lane_velocity, rtol=0.01
    )


@pytest.mark.parametrize(
    ("model", "duration"),
    [
        (fl.Model(24), 150),
        (fl.Model(24, change_time=0.2, speed_step=0.5, incentive=2), 1000),
    ],
    ids=label,
)
@pytest.mark.slow
def test_against_plain_estimators_on_saved_frames(model, duration):
    edges, every = np.array([0.02, 0.1, 0.3, 0.6, 1.5]), 0.5017  # which no step divides
    result = simulate(
        model,
        lags=[every],
        distances=edges,
        modes=2,
        duration=duration,
        save_every=every,
        replicas=16,
        seed=1,
    )
    x = result.position.values
    state = result.get("vehicle_state", result.vehicle_lane).values
    weight = np.array([[1, 0], [0, 1], [0.5, 0.5], [0.5, 0.5]])[
        state
    ]  # (replica, time, vehicle, lane)
    in_lane = weight.sum(2).mean((0, 1))

    waves = np.einsum("rtvj,rtvk->rtjk", weight, np.exp(-1j * x[..., None] * np.arange(3)))
    waves[..., 0] -= in_lane
    waves /= 2 * np.pi * np.sqrt(24)
    later = (waves[:, 1:] * waves[:, :-1].conj()).mean(1)[..., None]
    across = (waves[:, :, :, None] * waves[:, :, None].conj()).mean(1)
    gaps = (x[..., None, :] - x[..., None]) % (2 * np.pi) + 9 * np.eye(24)
    pairs, headways = [], []
    for low, high in itertools.pairwise(edges):
        inside = 1.0 * ((gaps >= low) & (gaps < high))
        counts = (weight.swapaxes(2, 3) @ inside @ weight).mean(1)
        pairs.append(counts * 2 * np.pi / (np.outer(in_lane, in_lane) * (high - low)))
    nearest = np.stack([np.where(weight[..., None, :, j] > 0, gaps, 9).min(-1) for j in (0, 1)], -1)
    for low, high in itertools.pairwise(edges):
        inside = weight * (nearest >= low) * (nearest < high)
        headways.append(inside.sum(2).mean(1) / (in_lane * (high - low)))
    plain = {
        "time_correlation_real": (later.real, 0.35),
        "time_correlation_imag": (later.imag, 0.55),
        "lane_covariance": (across.real, 0.2),
        "pair_correlation": (np.stack(pairs, -1), 0.14),
        "headway_density": (np.stack(headways, -1), 0.14),
    }
    if model.speed_step:
        plain["lane_covariance_imag"] = (across.imag, 0.6)
    for name, (values, power) in plain.items():
        error = values.std(0, ddof=1) / 4 + 1e-15
        assert_agrees(result[name], result[f"{name}_stderr"], values.mean(0), error, power=power)


def test_the_automatic_settings_show_the_structure_and_are_recorded(tmp_path):
    result = simulate(fl.Model(), seed=1, **ALL)
    fading = abs(complex_of(result).sel(lane=0, k=1))
    assert fading[1] > 0.7 * fading[0] and fading[-1] < 0.2 * fading[0]
    own = result.pair_correlation.sel(lane=0, other_lane=0)
    assert own[0] < 0.2 and own.max() > 1.15 and abs(own[-1] - 1) < 0.1
    for name, dim in (("headway_density", "distance"), ("speed_density", "speed")):
        width = result[f"{dim}_high"] - result[f"{dim}_low"]
        np.testing.assert_allclose((result[name] * width).sum(dim), 1, atol=0.005)
    assert options(result)["lags"] == result.lag.values.tolist()
    fl.save(result, tmp_path / "run.nc")
    assert fl.load(tmp_path / "run.nc").identical(result)
    assert not {"lag", "distance", "speed"} & set(simulate(fl.Model(), seed=1).dims)


@unwarned
@pytest.mark.parametrize("solve", [simulate, fl.spde.simulate])
def test_automatic_lags_fit_a_short_run(solve):
    result = solve(fl.Model(20, rate=0.1), lags="auto", duration=4, burn_in=0, replicas=2, seed=1)
    assert 1.5 < result.lag.max() <= 2


def test_memory_does_not_grow_with_the_duration():
    peaks = []
    for duration in (300, 10_000, 40_000):
        tracemalloc.start()
        simulate(fl.Model(20), duration=duration, replicas=1, seed=1, workers=1, **ALL)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1] + 8 * 128 * 2 * 6 * 26 * 16  # more blocks, up to their limit


@unwarned
def test_an_interrupt_keeps_them(interrupt_after):
    interrupt_after(turns=4)
    result = simulate(fl.Model(), duration=1e7, burn_in=3, replicas=4, seed=1, **ALL)
    assert result.attrs["complete"] == 0
    for name in ("time_correlation_real", "pair_correlation", "headway_density", "speed_density"):
        assert np.isfinite(result[f"{name}_stderr"]).all() and result[name].max() > 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"lags": [-1, 0]}, "lags holds -1"),
        ({"lags": [0, 2, 1]}, "1 after 2"),
        ({"lags": "all"}, "'auto'"),
        ({"lags": range(10**12)}, "4096"),
        ({"lags": [0, 60], "duration": 100}, "half of duration"),
        ({"lags": np.arange(4000), "modes": 10**4}, "GiB"),
        ({"distances": [0.1]}, "edges"),
        ({"distances": [0, 7]}, "round the ring"),
        ({"speeds": [0, np.nan]}, "finite"),
        ({"speeds": [60, 110]}, "model's units"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(fl.InputError, match=words):
        simulate(fl.Model(), **settings)
