"""The particle simulator against reference values, exact limits and a plain pair sum."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from support import (
    assert_agrees,
    label,
    options,
    pair_speeds,
    ring_distance,
    slowdown_cases,
    slowdown_of,
    spectrum_columns,
    unwarned,
)

import fluctlanes as fl
from fluctlanes.particles.engine import moves

simulate = fl.particles.simulate


def check_rows(model, rows, power, **settings):
    result = simulate(model, seed=1, modes=0, **settings)
    for row in rows:
        lanes = (
            ["all"] if row["lane"] == "all" else [row["lane"], model.lanes - 1 - int(row["lane"])]
        )
        for lane in lanes:
            assert_agrees(
                *slowdown_of(result, lane), row["slowdown"], row["slowdown_stderr"], 0.003, power
            )


@pytest.mark.parametrize(("model", "rows"), slowdown_cases(), ids=label)
def test_reference_slowdowns(model, rows):
    long_ring = model.vehicles > 300
    check_rows(model, rows, 0.075, duration=(130 if long_ring else 500) / model.rate, replicas=4)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "rows"), slowdown_cases(), ids=label)
def test_reference_slowdowns_sharply(model, rows):
    check_rows(model, rows, 0.03, duration=4e5 / model.vehicles / min(model.rate, model.rate**0.8))


@pytest.mark.parametrize(
    ("kernel", "settings"),
    [
        ("exponential", {"method": "exact", "duration": 2000}),
        ("exponential", {"method": "euler", "duration": 50}),
        ("exp(-s)", {"duration": 200}),
    ],
)
def test_other_methods_reach_the_reference(kernel, settings):
    result = simulate(fl.Model(kernel=kernel), seed=1, burn_in=15, **settings)
    assert_agrees(result.slowdown, result.slowdown_stderr, 0.065448, 0.000026, 0.003, 0.07)


@pytest.mark.parametrize("m", [pytest.param(1, marks=pytest.mark.slow), 4])
def test_reference_spectrum(m):
    reference = spectrum_columns(m)
    result = simulate(fl.Model(m=m), duration=10_000, seed=1).sel(k=reference["k"])
    assert_agrees(
        result.spectrum,
        result.spectrum_stderr,
        reference["particles"],
        reference["particles_stderr"],
        0.003,
    )


@pytest.mark.parametrize(
    "model",
    [
        fl.Model(2, 4, beta=3),
        *(pytest.param(m, marks=pytest.mark.slow) for m in (fl.Model(), fl.Model(7, 3, m=2))),
    ],
    ids=label,
)
@pytest.mark.filterwarnings("ignore:dt = 0.002 may bias")  # by under 0.3%, which is the slack
def test_exact_limits(model):
    theory = fl.theory.predict(model)
    fast = simulate(
        model.replace(rate=1e4), duration=10 + 2000 / model.vehicles, dt=0.002, burn_in=10, seed=1
    )
    assert_agrees(fast.slowdown, fast.slowdown_stderr, theory.slowdown_fast_limit, slack=0.003)
    # The approach to the slow limit is linear in the rate, and here under 1% away.
    slow = simulate(
        model.replace(vehicles=min(model.vehicles, 10), rate=2e-3), duration=8e5, seed=1, modes=0
    )
    limit = fl.theory.predict(model.replace(vehicles=min(model.vehicles, 10))).slowdown_slow_limit
    assert_agrees(slow.lane_slowdown, slow.lane_slowdown_stderr, limit, slack=0.02, power=0.15)


@pytest.mark.parametrize(
    ("model", "settings", "tolerance"),
    [
        (fl.Model(21, 3, 0), {"method": "exact"}, 1e-8),
        (fl.Model(90, 1, 0, beta=3, m=0.7), {"method": "exact"}, 1e-8),
        (fl.Model(5, 2, 0, m=9), {"method": "exact"}, 1e-8),
        (fl.Model(12, 1, 0, beta=0.01, m=0.01), {"method": "exact"}, 1e-8),
        (fl.Model(21, 3, 0), {}, 1e-4),
        (fl.Model(21, 3, 0), {"method": "euler", "dt": 1e-5}, 1e-4),
        (fl.Model(21, 2, 0, kernel="exp(-s)"), {"dt": 1e-3}, 1e-6),
        (fl.Model(21, 2, 0, kernel="gaussian", m=6), {"dt": 1e-3}, 1e-6),
        (fl.Model(21, 2, 0, kernel="triangular", m=2), {"dt": 1e-3}, 1e-6),
        (fl.Model(11, 2, 0, kernel="(1+s)**-4"), {"dt": 1e-3}, 1e-5),
    ],
    ids=label,
)
def test_paths_follow_the_pair_sum(model, settings, tolerance):
    rng = np.random.default_rng(1)
    x, lane = (
        rng.uniform(0, 2 * np.pi, model.vehicles),
        rng.integers(model.lanes, size=model.vehicles),
    )
    laps = 200 if model.vehicles < 50 else 1
    end = scipy.integrate.solve_ivp(
        lambda t, x: pair_speeds(model, x, lane, laps), (0, 1), x, "DOP853", rtol=1e-11, atol=1e-11
    ).y[:, -1]
    result = simulate(model, initial=(x, lane), burn_in=0, duration=1, replicas=1, **settings)
    assert ring_distance(result.final_position[0], end).max() < tolerance
    by_lane = np.bincount(lane, end - x) / np.bincount(lane)
    np.testing.assert_allclose(result.lane_velocity, by_lane, atol=tolerance)


@unwarned
@pytest.mark.parametrize("kernel", ["exponential", "(s+0.2)*exp(-s)"])
def test_a_whole_run_follows_the_pair_sum(kernel):
    """The saved lanes drive a plain Euler simulation, which must retrace path and averages."""
    model, dt, steps = fl.Model(11, 3, 2, kernel=kernel), 0.01, 400
    result = simulate(
        model,
        method="euler",
        dt=dt,
        duration=steps * dt,
        burn_in=0,
        save_every=dt / 2,
        initial="random",
        replicas=1,
        seed=1,
    )
    x, travelled = result.position.values[0, 0], 0.0
    for lane in result.vehicle_lane.values[0, 1::2]:
        move = dt * pair_speeds(model, x, lane, 20)
        x, travelled = x + move, travelled + move.mean()
    assert (result.vehicle_lane.diff("time") != 0).sum() > 50
    assert ring_distance(result.final_position[0], x).max() < 1e-6
    assert float(result.velocity) == pytest.approx(travelled / (steps * dt), abs=1e-8)


@unwarned
def test_methods_share_lane_changes_and_converge_to_one_path():
    settings = {"duration": 1, "burn_in": 0, "replicas": 2, "seed": 1, "initial": "random"}
    model = fl.Model(150, 3, 2)
    exact = simulate(model, method="exact", **settings)
    for other in (
        simulate(model, dt=2e-6, **settings),
        simulate(model, method="euler", dt=1e-5, **settings),
    ):
        assert (other.final_lane == exact.final_lane).all()
        assert np.median(ring_distance(other.final_position, exact.final_position.values)) < 1e-4
        np.testing.assert_allclose(other.lane_slowdown, exact.lane_slowdown, atol=1e-4)


def test_a_jam_is_followed_at_the_default_step():
    model = fl.Model(400, 1, 0, beta=1)
    jam = {
        "initial": (np.linspace(1, 1.001, 400), np.zeros(400)),
        "burn_in": 0,
        "duration": 0.5,
        "replicas": 1,
    }
    with pytest.warns(fl.AccuracyWarning, match="backwards"):
        split, exact = (simulate(model, method=method, **jam) for method in ("split", "exact"))
    assert (
        ring_distance(split.final_position, exact.final_position.values).max() < 0.01 * model.alpha
    )


@pytest.mark.parametrize("dt", [0.2, 0.9], ids=["events", "draws"])
def test_lane_change_probabilities_are_exact(dt):
    model = fl.Model(400_000, 4)
    before = np.arange(model.vehicles) % 4
    assert moves.are_redrawn(model, dt) == (dt > 0.5)
    with pytest.warns(fl.AccuracyWarning):
        after = simulate(
            model.replace(beta=0), dt=dt, duration=dt, burn_in=0, replicas=1, modes=0, seed=1
        ).final_lane[0]
    share = np.bincount(4 * before + after.values).reshape(4, 4) / 100_000
    incidence = np.diff(np.eye(4), axis=0)
    expected = scipy.linalg.expm(-dt * incidence.T @ incidence)
    assert_agrees(share, np.sqrt(expected * (1 - expected) / 100_000), expected)


@pytest.mark.parametrize(
    "model",
    [
        fl.Model(rate=0),
        fl.Model(lanes=1, beta=3),
        fl.Model(rate=0, kernel="gaussian"),
        fl.Model(beta=0),
    ],
    ids=label,
)
def test_no_mixing_or_no_interaction_means_no_slowdown(model):
    assert np.abs(simulate(model, seed=1).lane_slowdown).max() < 1e-7


def test_a_lone_vehicle_sees_only_its_own_images():
    model = fl.Model(1, 3)
    result = simulate(model, seed=1)
    np.testing.assert_allclose(
        result.lane_velocity, pair_speeds(model, np.zeros(1), np.zeros(1))[0], atol=1e-7
    )


def test_a_lane_that_stays_empty_is_reported():
    with pytest.warns(fl.AccuracyWarning, match="No vehicle was ever in lane 2"):
        assert np.isfinite(simulate(fl.Model(2, 3, 0)).velocity)


@unwarned
@pytest.mark.slow
def test_a_million_vehicles():
    """The transient depends on N only through λ/N and Nt, so a small ring predicts it."""
    big = simulate(fl.Model(10**6, rate=1e4), duration=3e-5, burn_in=0, replicas=1, modes=2, seed=1)
    small = simulate(
        fl.Model(10**3, rate=10), duration=3e-2, burn_in=0, replicas=256, modes=0, seed=1
    )
    assert np.isfinite(big.final_position).all()
    assert_agrees(big.slowdown, small.slowdown_stderr / 2, small.slowdown, small.slowdown_stderr)


@unwarned
def test_a_ring_too_long_for_the_cache_follows_the_same_paths():
    """Its lane changes are sorted first. The typed kernel takes a path that does not."""
    settings = {"duration": 1e-3, "burn_in": 0, "replicas": 1, "modes": 0, "seed": 1, "dt": 2e-5}
    fast, plain = (
        simulate(fl.Model(40_000, 3, 600, kernel=kernel), **settings)
        for kernel in ("exponential", "exp(-s)")
    )
    np.testing.assert_array_equal(fast.final_lane, plain.final_lane)
    assert (
        ring_distance(fast.final_position, plain.final_position).max() < 1e-3 * 2 * np.pi / 40_000
    )
    np.testing.assert_allclose(fast.lane_slowdown, plain.lane_slowdown, rtol=1e-3)


def test_known_occupancies_make_lanes_as_precise_as_the_road():
    result = simulate(fl.Model(rate=0.01), duration=20_000, seed=1, modes=0, control=False)
    assert result.lane_slowdown_stderr.max() < 1.5 * result.slowdown_stderr
    assert float(result.lane_slowdown.mean()) == pytest.approx(float(result.slowdown))


@unwarned
def test_saving_and_continuing():
    first = simulate(fl.Model(), duration=0.3, save_every=0.1, replicas=3, seed=1)
    np.testing.assert_allclose(first.time, [0, 0.1, 0.2, 0.3])
    np.testing.assert_allclose(first.position.isel(time=-1), first.final_position)
    second = simulate(fl.Model(), initial=first, duration=0.1, save_every=0.1, seed=2)
    assert options(second)["burn_in"] == 0
    assert ring_distance(second.position.isel(time=0), first.final_position.values).max() < 1e-12
    assert (second.vehicle_lane.isel(time=0) == first.final_lane).all()


@unwarned
def test_particles_approach_the_mean_field():
    def bump(x):
        return 1 + 0.6 * np.cos(x)

    model = fl.Model(alpha=0.4, rate=1.0)
    field = fl.spde.simulate(
        model, noise=False, initial=lambda x: [bump(x), 0 * x + 1], duration=2, modes=40
    )
    expected = (field.mode_real + 1j * field.mode_imag).sel(replica=0, time=2, k=[1, 2, 3]).values
    grid = np.linspace(0, 2 * np.pi, 10_001)
    errors = []
    for n in (50, 800, 12_800):
        quantiles = (np.arange(n) + 0.5) * 2 * np.pi / n
        x = np.r_[np.interp(quantiles, grid + 0.6 * np.sin(grid), grid), quantiles]
        run = simulate(
            model.replace(vehicles=2 * n),
            initial=(x, np.repeat([0, 1], n)),
            burn_in=0,
            duration=2,
            seed=1,
            modes=0,
        )
        waves = np.exp(-1j * run.final_position.values[..., None] * [1, 2, 3]) / (4 * np.pi * n)
        modes = np.stack(
            [(waves * (run.final_lane.values == j)[..., None]).sum(1) for j in (0, 1)], 1
        )
        errors.append(np.sqrt(np.mean(np.abs(modes - expected) ** 2)))
    # Sixteen times the vehicles should give a quarter of the error.
    assert errors[0] > 2.5 * errors[1] > 2.5**2 * errors[2]
    assert errors[2] < 0.05 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "exat"}, "Did you mean 'exact'"),
        ({"method": "exact", "dt": 0.1}, "takes no step"),
        ({"method": "exact", "check_step": True}, "no step to check"),
        ({"initial": (np.zeros(99), np.zeros(99))}, r"shape \(99,\)"),
        ({"initial": (np.zeros(100), np.full(100, 2))}, "from 0 to 1"),
        ({"initial": (np.full(100, np.nan), np.zeros(100))}, "finite"),
        ({"initial": np.zeros(100)}, "pair of arrays"),
        ({"initial": (np.zeros((3, 100)), np.zeros(100)), "replicas": 2}, "holds 3 states"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(fl.InputError, match=words):
        simulate(fl.Model(), **settings)


def test_exact_names_a_method_for_other_kernels():
    with pytest.raises(fl.InputError, match="method='split'"):
        simulate(fl.Model(kernel="gaussian"), method="exact")
