"""The guides on the histograms stand where the vehicles that they describe would."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from random_roads import reference_road
from support import label, unwarned

import fluctlanes as fl

pytestmark = unwarned


def simulate(model, **options):
    return fl.particles.simulate(model, replicas=2, modes=0, seed=1, control=False, **options)


def line(draw, run, words, lane=0):
    ax = draw(run, Figure().subplots(), lane=lane)
    return next(line for line in ax.lines if words in line.get_label()).get_data()


@pytest.mark.parametrize(
    "model",
    [
        fl.Model(40, change_time=0.3, beta=3),
        fl.Model(40, change_time=0.3, incentive=20),
        fl.Model(6, beta=2, lane_bias=-0.6),
    ],
    ids=label,
)
def test_evenly_spaced_is_the_mean_headway(model):
    run = simulate(model, duration=200, distances=np.linspace(0, 2 * np.pi, 400))
    shares = (run.headway_density * (run.distance_high - run.distance_low)).sel(lane=0)
    mean = float((shares * run.distance).sum() + (1 - shares.sum()) * 2 * np.pi)
    assert line(fl.plot.headways, run, "evenly")[0][0] == pytest.approx(mean, rel=0.03)
    if not model.incentive:  # the shares are then known, so a few bins will do
        few = fl.Units(3, 110).convert(run.isel(distance=slice(5)))
        guide = line(fl.plot.headways, few, "evenly")[0][0]
        assert guide == pytest.approx(mean * 3000 / (2 * np.pi), rel=0.04)


def test_placed_at_random_holds_on_a_small_ring():
    """Without a kernel, vehicles stay where they were placed."""
    edges = np.linspace(0, 6, 7)
    run = fl.particles.simulate(
        fl.Model(4, beta=0), initial="random", replicas=400, duration=5, distances=edges, seed=1
    ).sel(lane=[0])
    guide = np.interp(run.distance, *line(fl.plot.headways, run, "random"))
    assert (abs(run.headway_density - guide) < 4 * run.headway_density_stderr + 0.003).all()


def test_the_headways_guides_count_each_class_apart():
    """Lane 0 always holds its two stayers, so it is never empty, and has no more from lane 1's."""
    model = fl.Model(6, beta=0, road=reference_road("stayers"), stayers=2 / 3)
    options = {"replicas": 400, "duration": 5, "distances": np.linspace(0, 2 * np.pi, 13)}
    run = fl.particles.simulate(model, initial="random", seed=1, **options).sel(lane=[0])
    guide = np.interp(run.distance, *line(fl.plot.headways, run, "random"))
    assert (abs(run.headway_density - guide) < 4 * run.headway_density_stderr + 0.003).all()
    assert line(fl.plot.headways, run, "evenly")[0][0] == pytest.approx(2 * np.pi / 3, rel=0.02)


def test_each_declared_state_has_its_own_speed():
    model = fl.Model(60, beta=3, m=4, road=reference_road("dawdling"))
    run = simulate(model, duration=200, speeds="auto")
    guide = np.interp(run.speed, *line(fl.plot.speeds, run, "theory"))
    measured = run.speed_density.sel(lane=0)
    assert abs(measured - guide).max() < 0.15 * measured.max()
    slow = line(fl.plot.speeds, run, "evenly spaced: inner_slow")[0][0]
    assert slow == pytest.approx(float(run.equispaced_velocity) - 0.3)


@pytest.mark.parametrize("lane", [0, 1])
def test_evenly_spaced_is_the_speed_of_a_lane_that_nobody_leaves(lane):
    run = simulate(fl.Model(20, rate=0, speed_step=0.4), duration=1, speeds="auto")
    guide = line(fl.plot.speeds, run, "evenly", lane)[0][0]
    assert guide == pytest.approx(float(run.lane_velocity[lane]), abs=1e-6)


def test_the_theory_has_a_peak_for_the_vehicles_astride():
    model = fl.Model(60, change_time=0.5, speed_step=0.6, lane_bias=0.4, m=4)
    run = simulate(model, duration=200, speeds="auto")
    guide = np.interp(run.speed, *line(fl.plot.speeds, run, "theory"))
    measured = run.speed_density.sel(lane=0)
    assert abs(measured - guide).max() < 0.15 * measured.max()
