"""The particles' control variate: no bias whatever theory it comes from, and less noise."""

import pytest
from support import assert_agrees, label, unwarned

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.ensemble import statistics
from fluctlanes.particles import velocities
from fluctlanes.particles.observers import control_table

simulate = fl.particles.simulate
ROADS = [
    fl.Model(40, m=3),
    fl.Model(45, 3, m=3, kernel="gaussian"),
    fl.Model(40, m=3, change_time=0.2, speed_step=0.3, lane_bias=0.2),
    fl.Model(45, 3, m=3, change_time=0.1, speed_step=0.4, incentive=2),
]


@pytest.mark.parametrize("model", ROADS, ids=label)
def test_the_control_sharpens_the_plain_averages(model):
    sharp = simulate(model, duration=150, seed=1, modes=3)
    plain = simulate(model, duration=600, seed=2, modes=3, control=False)
    assert (sharp.attrs["controlled"], plain.attrs["controlled"]) == (1, 0)
    assert sharp.slowdown_stderr < 0.5 * plain.slowdown_stderr
    for name in ("slowdown", "lane_velocity", "lane_share", "spectrum"):
        error = f"{name}_stderr"
        assert_agrees(sharp[name], sharp[error], plain[name], plain[error], power=0.3)
    assert (sharp.spectrum_stderr < plain.spectrum_stderr).sel(k=[1, 2]).all()


def test_sharpening_the_states_costs_the_road_little(monkeypatch):
    """Fitted to each state's own share, the road's error would be 1.6 times that without φ."""

    def fit_controls(run, real=velocities.fit_controls):
        fit = real(run)
        without = velocities.slowdown(run, fit._replace(of_share=0.0))
        ratios.append(velocities.slowdown(run, fit).error / without.error)
        return fit

    ratios = []
    monkeypatch.setattr(velocities, "fit_controls", fit_controls)
    simulate(fl.Model(m=4, change_time=0.5), duration=600, dt=0.05, burn_in=60, seed=1, modes=0)
    assert ratios[-1] < 1.25


@pytest.mark.parametrize("model", ROADS, ids=label)
def test_the_control_has_mean_zero_under_a_wrong_theory(model, monkeypatch):
    """G is from a road with three times the rate, a third of β, and half the kernel's length."""
    wrong, forms, records = model.replace(rate=3, beta=2, m=1.5), linear.control.for_means, []
    right = simulate(model, duration=300, seed=1, modes=0)
    monkeypatch.setattr(linear.control, "for_means", lambda _, *rest: forms(wrong, *rest))
    monkeypatch.setattr(control_table, "of", control_table.of.__wrapped__)
    monkeypatch.setattr(
        velocities,
        "fit_controls",
        lambda run: records.append(run) or velocities.ControlFit(1.0, 0.0),
    )
    result = simulate(model, duration=600, seed=1, modes=0)

    record = records[-1]
    plain = statistics.estimate(record.distance_lost.sum(-1) / model.vehicles, record.time)
    fluctuation = plain[0] - float(result.uniform_slowdown)
    assert_agrees(
        result.slowdown - result.uniform_slowdown,
        result.slowdown_stderr,
        fluctuation,
        plain[1],
        power=0.12,
    )
    assert result.slowdown_stderr > 2 * right.slowdown_stderr  # though twice as long


@pytest.mark.parametrize(
    ("rate", "precise", "error"), [(1, -0.998e-2, 1.2e-4), (10, -4.3e-2, 0.8e-4)]
)
def test_precise_values_by_the_event_driven_method(rate, precise, error):
    model = fl.Model(m=4, rate=rate)
    result = simulate(model, method="exact", duration=150 / rate, burn_in=12, seed=1, modes=0)
    predicted = float(fl.theory.predict(model).slowdown)
    assert_agrees(
        result.slowdown / predicted,
        result.slowdown_stderr / predicted,
        1 + precise,
        error,
        power=0.003,
    )


@unwarned
@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (fl.Model(), {"initial": "random", "burn_in": 0}),
        (fl.Model(), {"burn_in": 0}),
        (fl.Model(rate=0), {"initial": "random"}),
        (fl.Model(kernel="s**2*exp(-s)"), {"burn_in": 3}),
    ],
    ids=["transient", "no burn-in", "rate 0", "unstable"],
)
def test_without_a_stationary_theory_the_average_is_the_plain_one(model, settings):
    asked, plain = (
        simulate(model, duration=5, replicas=2, seed=1, control=c, **settings)
        for c in (True, False)
    )
    assert asked.attrs["controlled"] == 0
    assert asked.slowdown == plain.slowdown
