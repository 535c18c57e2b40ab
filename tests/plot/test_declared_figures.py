"""Figures of a declared road name its states, and assume nothing of their order or of `rate`."""

import numpy as np
import pytest
from drawn import axes, heights, legend, lines, points
from matplotlib.figure import Figure
from random_roads import random_road, reference_road
from support import unwarned

import fluctlanes as fl

pytestmark = unwarned
QUICK = {"duration": 2, "burn_in": 1, "replicas": 2, "control": False, "seed": 1}


def two_lanes(outward, inward):
    states = {"a": {"lanes": [0]}, "b": {"lanes": [1]}}
    moves = [{"from": "a", "to": "b", "rate": outward}, {"from": "b", "to": "a", "rate": inward}]
    return fl.Road(states, moves)


def as_if_simulated(model, grid):
    swept = fl.sweep(fl.theory.predict, model, grid, modes=0)
    return swept.assign({f"{name}_stderr": 0 * swept[name] for name in swept if "vel" in name})


def test_states_have_their_names_and_numbers():
    run = fl.particles.simulate(fl.Model(16, beta=3, road=reference_road("lorries")), **QUICK)
    figure = fl.plot.show(run.isel(state=[2, 0]), Figure())
    cost, velocity, share, _ = figure.axes
    theory = fl.theory.predict(fl.Model(16, beta=3, road=reference_road("lorries")))
    np.testing.assert_allclose(
        [container.lines[0].get_xdata()[0] for container in cost.containers],
        [run.fluctuation_slowdown, theory.fluctuation_slowdown],
    )
    for ax, name in ((velocity, "state_velocity"), (share, "state_share")):
        assert [text.get_text() for text in ax.get_xticklabels()] == ["lorry", "inner"]
        drawn = [container.lines[0].get_ydata().astype(float) for container in ax.containers]
        np.testing.assert_allclose(drawn, [theory[name][[2, 0]], run[name][[2, 0]]], atol=1e-11)
    assert "inner, outer, lorry" in figure.get_suptitle()
    assert "lorries = 0.125" in figure.get_suptitle()


def test_a_roads_parameter_is_an_axis_with_a_curve_for_each_state():
    model = fl.Model(16, beta=3, road=reference_road("lorries"))
    swept = fl.sweep(fl.particles.simulate, model, {"lorries": [0.125, 0.25]}, **QUICK)
    _, cost, ax = fl.plot.show(swept, Figure()).axes
    np.testing.assert_allclose(points(cost)[0][:2], [swept.lorries, swept.fluctuation_slowdown])
    assert (ax.get_xlabel(), legend(ax)[:3]) == ("lorries", ["inner", "outer", "lorry"])
    np.testing.assert_allclose([y for _, y, _ in points(ax)], swept.state_velocity.T)
    theory = fl.theory.predict(model.replace(lorries=0.25))
    np.testing.assert_allclose([line[1, 1] for line in lines(ax)], theory.state_velocity)


def test_traces_show_each_state_in_the_lanes_that_it_fills():
    states = {
        "_wide $load$": {"lanes": [0, 1], "free_speed": 0.5, "share": 0.25},
        "car": {"lanes": [1]},
        "van": {"lanes": [0], "share": 0.25},
    }
    run = fl.particles.simulate(fl.Model(8, road=fl.Road(states)), save_every=0.5, **QUICK)
    ax = fl.plot.traces(run, axes(), lane=1)
    assert legend(ax)[1:3] == [r" _wide \$load\$, in lane 1", "car, in lane 1"]
    assert "lambda" not in ax.get_title()  # this road has no use for it
    for state, line in enumerate(lines(ax)[:2]):
        own = run.position[0].values[run.vehicle_state[0].values == state]
        assert sorted(line[np.isfinite(line[:, 1]), 1]) == sorted(own)


@pytest.mark.parametrize(
    ("outward", "inward", "has_limits"),
    [("3 * rate", "3 * rate", True), ("rate", 1, False), ("1 + rate", "1 + rate", False)],
)
def test_the_exact_limits_need_the_papers_road_at_every_rate(outward, inward, has_limits):
    swept = as_if_simulated(fl.Model(8, road=two_lanes(outward, inward)), {"rate": [1, 2]})
    paper = fl.theory.predict(fl.Model(8))
    limits = paper.equispaced_velocity.item() - np.array(
        [paper.slowdown_fast_limit, paper.slowdown_slow_limit]
    )
    drawn = heights(fl.plot.velocities(swept, axes()), ":")
    np.testing.assert_allclose(drawn, limits if has_limits else [])


def test_the_papers_road_at_another_rate_is_drawn_as_the_papers():
    grid = {"vehicles": [10, 12]}
    declared, built_in = (
        fl.plot.fundamental_diagram(as_if_simulated(fl.Model(**given), grid), axes())
        for given in ({"road": two_lanes(3, 3)}, {"rate": 3})
    )
    for style in ("-", ":"):
        np.testing.assert_allclose(lines(declared, style), lines(built_in, style))

    model = fl.Model(8, road=two_lanes("3 * rate", "3 * rate"))
    swept = fl.sweep(fl.theory.predict, model, {"m": [1, 2], "rate": [1, 2]}, modes=0)
    swept = swept.assign(lna_error=swept.slowdown, lna_error_stderr=swept.slowdown)
    scaled, m = fl.plot.validity_map(swept, axes()).texts[0].get_position()
    assert (scaled, m) == pytest.approx((8 * np.pi * 3 * model.alpha / 6, 1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_all_is_drawn_on_a_random_road(seed, tmp_path):
    model = fl.Model(30, beta=2, m=3, road=random_road(np.random.default_rng(seed)))
    asked = {"lags": [0, 0.25, 0.5], "distances": "auto", "modes": 3, "save_every": 1}
    runs = [
        fl.particles.simulate(model, speeds="auto", **asked, **QUICK),
        fl.spde.simulate(model, **asked, **QUICK),
    ]
    for run in runs:
        figure = fl.plot.show(fl.Units(3, 110).convert(run), Figure())
        figure.draw_without_rendering()
        names = [[text.get_text() for text in ax.get_xticklabels()] for ax in figure.axes]
        assert list(model.road.states) in names
        fl.plot.animate(run, Figure(dpi=20)).save(tmp_path / "run.gif")
