"""A result or labelled array given as `initial` means what its labels say, in both simulators."""

import functools
import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from support import DATA, options, ring_distance, unwarned

import fluctlanes as fl
from fluctlanes import results
from fluctlanes.ensemble import bias, continuation, control_fit, ending, statistics, timing
from fluctlanes.particles import start as particle_start

pytestmark = unwarned
MODEL = fl.Model(12)
SIMULATORS = {
    "particles": (fl.particles.simulate, "position", "vehicle", ("position", "lane")),
    "spde": (fl.spde.simulate, "density", "x", ("density",)),
}


@functools.cache
def earlier(name, **settings):
    settings = {"duration": 1.1, "save_every": 0.25, "replicas": 3, "seed": 1, **settings}
    return SIMULATORS[name][0](MODEL, **settings)


@pytest.fixture(params=SIMULATORS)
def sim(request):
    simulate, frame, along, parts = SIMULATORS[request.param]

    def go(initial, model=MODEL, **settings):
        settings = {"duration": 0.25, "save_every": 0.25, "seed": 2, **settings}
        return simulate(model, initial=initial, **settings)

    def arrays(run, prefix, change=lambda array: array):
        found = tuple(change(run[f"{prefix}_{part}"]) for part in parts)
        return found if len(found) > 1 else found[0]

    name, run = request.param, earlier(request.param)
    return SimpleNamespace(**locals(), final=f"final_{frame}")


def assert_starts_at(run, frame, state):
    assert options(run)["burn_in"] == 0
    assert ring_distance(run[frame].isel(time=0), state.values).max() < 1e-12


def said(run, words):
    return any(words in note for note in results.notes_of(run))


def test_the_order_of_axes_and_labels_means_nothing(sim, tmp_path):
    plain = sim.go(sim.run)
    assert_starts_at(plain, sim.frame, sim.run[sim.final])
    assert not said(plain, "initial")
    backwards = dict.fromkeys(("replica", "time", "lane", sim.along), slice(None, None, -1))
    shuffled = sim.run.isel(backwards).roll({sim.along: 3}, roll_coords=True).transpose()
    fl.save(shuffled, tmp_path / "run.nc")
    xr.testing.assert_identical(sim.go(fl.load(tmp_path / "run.nc")), plain)
    xr.testing.assert_equal(sim.go(sim.arrays(shuffled, "final"), settled_start=True), plain)


@pytest.mark.parametrize(
    "select",
    [
        lambda run: run.sel(time=0.5),
        lambda run: run.sel(time=[0.5, 0.25]),
        lambda run: run.sel(time=slice(0.6)),
        lambda run: run.where(run.time < 0.6),
    ],
)
def test_a_selection_in_time_starts_from_its_latest_frame(sim, select):
    assert_starts_at(sim.go(select(sim.run)), sim.frame, sim.run[sim.frame].sel(time=0.5))


def test_a_frame_has_settled_only_if_it_is_late_enough(sim):
    young = earlier(sim.name, burn_in=0, duration=40, save_every=1)
    assert options(sim.go(young.sel(time=39)))["burn_in"] == 0
    assert options(sim.go(young.sel(time=1)))["burn_in"] >= 4
    assert options(sim.go(young.sel(time=1, drop=True)))["burn_in"] >= 4


def test_selected_replicas_continue_and_copies_of_one_are_parted_first(sim):
    for chosen in (1, [0, 2]):
        some = sim.run.isel(replica=chosen)
        assert_starts_at(sim.go(some), sim.frame, some[sim.final])
    assert options(sim.go(sim.run.isel(replica=1), replicas=4))["burn_in"] >= 4
    assert options(sim.go(sim.run.isel(replica=[1, 1])))["burn_in"] >= 4
    with pytest.raises(fl.InputError, match=r"holds 3 states.*isel\(replica"):
        sim.go(sim.run, replicas=2)


def test_part_of_a_state_is_refused(sim):
    for part in (0, slice(5), [0, 0, 1]):
        with pytest.raises(fl.InputError, match="initial"):
            sim.go(sim.run.isel({sim.along: part}))


def test_no_chain_of_seeds_replays_noise(sim):
    """The lanes' counts forget their start, so under the same noise they would end alike."""
    run, counts = earlier(sim.name, replicas=40), []
    for seed in (1, 2, 1, 1):
        run = sim.go(run, seed=seed, duration=3, save_every=None)
        by_lane = run.final_lane if sim.name == "particles" else run.final_density[:, 0]
        counts.append(by_lane.mean(sim.along))
    assert np.abs(np.corrcoef(counts) - np.eye(4)).max() < 4 / math.sqrt(40)


def test_rounding_in_a_state_does_not_choose_other_noise():
    run = earlier("spde").final_density
    one, other = (
        fl.spde.simulate(MODEL, initial=start, burn_in=0, duration=1, seed=1)
        for start in (run, run + 1e-14 * np.cos(run.x))
    )
    xr.testing.assert_allclose(one, other, rtol=1e-9)


@pytest.mark.parametrize("model", [MODEL, MODEL.replace(rate=2)], ids=["same", "other"])
def test_a_continued_run_is_repeated_from_what_it_records(sim, model):
    run = sim.go(sim.run, model, duration=1.1, save_every=0.3)
    alone = run[[f"initial_{part}" for part in sim.parts]]
    for recorded in (sim.arrays(run, "initial"), sim.arrays(run, "initial", np.array), alone):
        xr.testing.assert_equal(sim.simulate(model, **options(run) | {"initial": recorded}), run)
    with pytest.raises(fl.InputError, match="begin with 'initial_'"):
        sim.simulate(model, **options(run))


def test_a_changed_model_is_said_and_burnt_in(sim):
    run = sim.go(sim.run, MODEL.replace(rate=2))
    assert said(run, "from a run with rate = 1.0, but this run has rate = 2.0")
    assert options(run)["burn_in"] >= 2
    respelled = sim.go(sim.run, MODEL.replace(alpha=MODEL.alpha))
    assert options(respelled)["burn_in"] == 0


def test_a_point_of_a_sweep_is_continued(sim):
    settings = {"duration": 0.5, "save_every": 0.25, "replicas": 2, "seed": 1}
    grid = fl.sweep(sim.simulate, MODEL, {"vehicles": [12, 20], "rate": [1, 2]}, **settings)
    point = grid.sel(vehicles=12, rate=2)
    run = sim.go(point, MODEL.replace(rate=2), burn_in=0)
    assert not said(run, "comes from")
    assert said(sim.go(point), "rate = 2.0")
    if sim.name == "particles":
        assert_starts_at(run, "position", point.position[:, -1, :12])
    else:
        np.testing.assert_allclose(run.mode_real[:, 0], point.mode_real[:, -1, :, :4], atol=1e-14)
    with pytest.raises(fl.InputError, match="varies along 'rate'"):
        sim.go(grid.sel(vehicles=12))


def test_a_file_of_format_1_is_continued(sim):
    old = fl.load(DATA / "format1" / f"{sim.name}.nc")
    model = fl.Model(**json.loads(old.attrs["model"]))
    assert_starts_at(sim.go(old, model), sim.frame, old[sim.final])
    frame = old.sel(time=1)
    assert_starts_at(sim.go(frame, model, burn_in=0), sim.frame, frame[sim.frame])


def test_an_interrupted_run_continues_from_where_it_stopped(sim, interrupt_after, monkeypatch):
    interrupt_after(turns=6)
    run = sim.go(None, duration=1e6, save_every=1e3, replicas=1)
    monkeypatch.undo()
    assert not run.attrs["complete"]
    assert_starts_at(sim.go(run), sim.frame, run[sim.final])


def test_a_run_has_not_settled_while_one_replica_is_burning_in():
    schedule = timing.Schedule(0.1, 3, 100, None)
    for measured, settled in (([1.0, 2.0], 1), ([1.0, 0.0], 0)):
        summary = ending.Summary({}, {}, [], np.array(measured), None, False)
        expected = ending.Expectations(bias.of_exact_steps, settling_time=3, long_waves=False)
        start = continuation.Start("uniform")
        ended = ending.result("solver", MODEL, schedule, start, {}, summary, expected, True)
        assert ended.attrs["settled"] == settled


def test_positions_and_lanes_are_paired_by_label():
    run, simulate = earlier("particles"), fl.particles.simulate
    x, lane = run.final_position, run.final_lane
    backwards = {"vehicle": slice(None, None, -1)}
    for pair in ((x, lane.isel(backwards).T), (x.isel(backwards), lane.isel(backwards).values)):
        more = simulate(MODEL, initial=pair, duration=0.1, seed=1)
        np.testing.assert_array_equal(more.initial_position, x)
        np.testing.assert_array_equal(more.initial_lane, lane)
    with pytest.raises(fl.InputError, match="different vehicles or replicas"):
        simulate(MODEL, initial=(x[:2], lane[1:]))
    with pytest.raises(fl.InputError, match="the model's units"):
        simulate(MODEL, initial=(x.assign_attrs(units="m"), lane))


@pytest.mark.parametrize(
    "x", [np.linspace(-np.pi, np.pi, 17), (np.arange(16) + 0.3) * np.pi / 8], ids=["ends", "offset"]
)
def test_a_density_lies_where_its_coordinate_says(x):
    density = xr.DataArray(2 + np.sin(x), {"x": x})
    run = fl.spde.simulate(MODEL, initial=density, noise=False, modes=4, duration=0.1)
    np.testing.assert_allclose(run.density[0, 0, 1], (2 + np.sin(run.x)) / (8 * np.pi))


def test_what_the_sde_loses_of_a_state_is_said():
    run = earlier("spde")

    def go(initial, **settings):
        return fl.spde.simulate(MODEL, initial=initial, duration=0.1, seed=1, **settings)

    assert said(go(run, modes=1), "part cut off")
    assert said(go(run, linear=True), "linear = False, but this run has linear = True")
    assert said(go(run.isel(x=slice(None, None, 2))), "too few for its 3 modes")
    for one in (run.sel(lane=0), run.sel(lane=0, drop=True), run.final_density.sel(lane=[1])):
        with pytest.raises(fl.InputError, match="lane"):
            go(one)
    comb = {"linear": True, "background": "comb", "modes": 8}
    assert options(go(go(None, **comb), **comb))["burn_in"] > 0


@pytest.mark.parametrize(("every", "denominator"), [(0.1, 10), (1 / 3, 3), (0.7 / 70, 100)])
def test_frames_are_labelled_as_one_would_type(sim, every, denominator):
    run = sim.go(sim.run, duration=1, save_every=every)
    assert run.time.values.tolist() == [i / denominator for i in range(denominator + 1)]


def test_a_run_covers_the_time_that_was_asked_for():
    def final(**times):
        run = fl.spde.simulate(
            MODEL, noise=False, modes=8, dt=0.02, initial=lambda x: 2 + np.cos(x), **times
        )
        return run, run.final_density

    whole = final(duration=1, save_every=1)[1]
    for times in ({"duration": 1}, {"duration": 0.75, "burn_in": 0.25}):
        np.testing.assert_allclose(final(save_every=0.33, **times)[1], whole, rtol=2e-5)
    run, last = final(duration=1, save_every=np.pi / 10)
    assert options(run)["duration"] == 1
    np.testing.assert_allclose(last, whole, rtol=2e-5)


def test_when_a_run_is_stationary_from_its_first_sample():
    def stationary(kind, burn_in, model=MODEL, settled=False):
        start = continuation.Start(kind, settled=settled)
        return start.is_stationary(model, timing.Schedule(0.01, burn_in, 1, None))

    assert stationary("uniform", 2.5)
    assert stationary("result", 0, settled=True)
    assert stationary("random", timing.default_burn_in(MODEL, 0.01, smooth=False))
    assert not stationary("uniform", 2.4)
    assert not stationary("random", 2.5)
    assert not stationary("uniform", 100, MODEL.replace(rate=0))


@pytest.mark.parametrize("ratio", [0.1, 0.75, 1, 3])
def test_choosing_the_better_estimate_keeps_the_coverage(ratio):
    """The worst case: two independent estimates, about as good as each other."""
    plain, controlled = np.random.default_rng(1).standard_normal((2, 8, 16, 5000))
    rough, sharp = (statistics.estimate(s, np.ones((8, 16))) for s in (plain, ratio * controlled))
    used = control_fit.is_clearly_better(sharp, than=rough)
    mean, error = np.where(used, sharp, rough)
    assert np.mean(np.abs(mean) < 1.96 * error) == pytest.approx(0.955, abs=0.02)
    assert mean.std() < 1.2 * min(ratio, 1) / math.sqrt(128)
    assert used.all() == (ratio == 0.1)


ASTRIDE = MODEL.replace(change_time=0.5)


def test_named_starts_follow_uniform_flow():
    """On two lanes a share λτ/(1 + λτ) is astride; a bias b fills them as 1 + b to 1 − b."""
    model = ASTRIDE.replace(vehicles=6000)
    x, state = particle_start.resolve(model, "equispaced", False).vehicles(1, 0)
    assert np.bincount(state).tolist() == [2000, 2000, 1000, 1000]
    np.testing.assert_allclose(np.diff(x[state == 2]), 2 * np.pi / 1000)
    biased = model.replace(change_time=0, lane_bias=0.5)
    lanes = particle_start.resolve(biased, "random", False).vehicles(1, 0)[1]
    assert lanes.mean() == pytest.approx(0.25, abs=4 * math.sqrt(0.25 * 0.75 / 6000))


def test_vehicles_astride_stay_so_or_it_is_said(sim):
    by_state, frames = {
        "particles": ("final_state", "vehicle_state"),
        "spde": ("final_state_density", "state_density"),
    }[sim.name]
    run = sim.go(None, ASTRIDE, replicas=2, modes=1)
    more = sim.go(run.transpose(), ASTRIDE, modes=1)
    assert_starts_at(more, frames, run[by_state])
    assert not said(more, "initial")
    from_frame = sim.go(run.sel(time=0), ASTRIDE, modes=1)
    assert_starts_at(from_frame, frames, run[frames].sel(time=0))
    recorded = sim.arrays(more, "initial", np.array)
    xr.testing.assert_equal(sim.simulate(ASTRIDE, **options(more) | {"initial": recorded}), more)

    for initial, model in ((run, MODEL), (sim.arrays(run, "final"), ASTRIDE)):
        by_lane = sim.go(initial, model, burn_in=0, modes=1)
        assert said(by_lane, "astride two lanes start wholly in lanes")
        assert_starts_at(by_lane, sim.frame, run[sim.final])


def test_a_result_in_physical_units_is_continued(sim):
    converted = fl.Units(length_km=3, free_speed_kmh=110).convert(sim.run)
    assert_starts_at(sim.go(converted), sim.frame, sim.run[sim.final])
    assert_starts_at(sim.go(converted.isel(time=1)), sim.frame, sim.run[sim.frame][:, 1])


def test_a_start_of_nearly_nothing_has_a_seed_whatever_its_sign():
    starts = [continuation.Start("density", (np.full((1, 1, 4), x),)) for x in (-1e-9, 1e-9)]
    assert starts[0].noise_seed(1) == starts[1].noise_seed(1)
