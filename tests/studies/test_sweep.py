import concurrent.futures
import json
import threading
import time

import numpy as np
import pytest
import xarray as xr
from support import options, unwarned

import fluctlanes as fl
from fluctlanes.ensemble import threads

MODEL = fl.Model(vehicles=12)
SHORT = {"duration": 40, "seed": 3}


def particles(grid, **more):
    return fl.sweep(fl.particles.simulate, MODEL, grid, **{**SHORT, **more})


def assert_holds(swept, direct, **point):
    """The point has the solver's own numbers, and NaN wherever else it has room."""
    part = swept.sel(point)
    names = [name for name in direct if not name.startswith("final_")]
    assert len(names) > 2
    for name in names:
        own = part[name].sel({dim: direct[dim] for dim in direct[name].dims})
        np.testing.assert_array_equal(own, direct[name], err_msg=name)
        if own.dtype.kind == "f":
            assert part[name].count() == direct[name].count()


@pytest.mark.parametrize(
    ("solver", "given"),
    [
        (fl.theory.predict, {}),
        (fl.theory.dispersion, {}),
        (fl.moments.stationary, {"correlations": True}),
        (fl.moments.evolve, {"times": np.array([2, 0.5])}),
    ],
)
def test_deterministic_points_of_different_sizes(solver, given, tmp_path):
    result = fl.sweep(solver, MODEL, {"lanes": [3, 2], "vehicles": [12, 36]}, **given)
    assert result.point_status.dims == ("lanes", "vehicles")
    assert "seed" not in result.attrs
    for lanes, vehicles in [(3, 12), (2, 12), (3, 36), (2, 36)]:
        direct = solver(fl.Model(vehicles, lanes), **given)
        assert_holds(result, direct, lanes=lanes, vehicles=vehicles)
    fl.save(result, tmp_path / "sweep.nc")
    assert fl.load(tmp_path / "sweep.nc").identical(result)


@unwarned
@pytest.mark.parametrize(
    ("solver", "given"),
    [
        (fl.particles.simulate, {"duration": 20, "save_every": 10}),
        (fl.spde.simulate, {"duration": 5, "replicas": 4}),
        (fl.validate, {"precision": 0.2, "methods": ["moments"]}),
    ],
)
def test_a_point_is_the_solver_run_with_its_seed(solver, given, tmp_path):
    result = fl.sweep(solver, MODEL, {"vehicles": [12, 20]}, seed=1, workers=1, **given)
    for vehicles in (12, 20):
        point = result.sel(vehicles=vehicles)
        direct = solver(fl.Model(vehicles), seed=int(point.point_seed), workers=1, **given)
        assert_holds(result, direct, vehicles=vehicles)
        assert json.loads(point.point_options.item()) == options(direct)
        assert point.point_warnings.item() == direct.attrs["warnings"]
    assert not [name for name in result if name.startswith("final_")]
    if solver is fl.validate:
        assert result.sel(level="theory").slowdown.dims == ("vehicles",)
    fl.save(result, tmp_path / "sweep.nc")
    assert fl.load(tmp_path / "sweep.nc").identical(result)


def test_densities_on_different_grids_meet_on_the_finest():
    given = {"noise": False, "duration": 0.1, "initial": lambda x: 2 + np.cos(x)}
    mean_field = fl.sweep(fl.spde.simulate, MODEL, {"beta": [1, 2]}, modes=8, **given)
    assert "seed" not in mean_field.attrs
    given |= {"noise": True, "burn_in": 0, "save_every": 0.1, "replicas": 2}
    with pytest.warns(fl.AccuracyWarning):
        result = fl.sweep(fl.spde.simulate, MODEL, {"vehicles": [12, 40]}, seed=1, **given)
    assert result.density.notnull().all()
    modes = (result.mode_real + 1j * result.mode_imag).fillna(0) * np.where(result.k == 0, 1, 2)
    series = (modes * np.exp(1j * result.k * result.x)).sum("k").real
    xr.testing.assert_allclose(result.density, series, atol=1e-12)


def test_seeds_follow_the_values_alone():
    first = particles({"rate": [1, 2.0], "m": [1, 2]}, workers=1)
    second = particles({"m": np.array([2.0, 1.0]), "rate": [np.float32(2), 3, np.int64(1), 1.0]})
    assert second.rate.values.tolist() == [2, 3, 1]
    assert second.sel(rate=[1, 2], m=[1, 2]).transpose("rate", "m", ...).equals(first)
    assert particles({"rate": [1, 2]}).equals(first.sel(m=1, drop=True))
    assert np.unique(second.point_seed).size == 6
    assert not np.isin(particles({"rate": [1, 2]}, seed=4).slowdown, first.slowdown).any()


@unwarned
def test_numerical_options_are_axes_like_any_other(tmp_path):
    grid = {"dt": [0.1, np.float64(0.05), 0.1], "rate": [1], "modes": [2, 3.0]}
    result = particles(grid, store=tmp_path, duration=5)
    assert result.spectrum.dims == ("dt", "rate", "modes", "lane", "k")
    assert np.unique(result.point_seed).size == 4
    point = {"dt": 0.05, "modes": 2}
    seed = int(result.point_seed.sel(point).item())
    assert_holds(
        result, fl.particles.simulate(MODEL, seed=seed, duration=5, **point), rate=1, **point
    )
    fixed = particles({"rate": [1]}, store=tmp_path, duration=5, **point)
    assert fixed.slowdown == result.slowdown.sel(point)
    assert len(list(tmp_path.glob("*.nc"))) == 4
    with pytest.warns(fl.AccuracyWarning, match="Failed at dt = 1000: "):
        assert particles({"dt": [1e3, 0.1]}).point_status.values.tolist() == ["failed", "ok"]


@unwarned
@pytest.mark.parametrize("solver", [fl.theory.predict, fl.theory.dispersion])
@pytest.mark.slow
def test_points_on_different_roads_with_their_own_lags_and_bins(solver, tmp_path):
    given = {"lags": "auto", "distances": True} if solver is fl.theory.predict else {}
    result = fl.sweep(solver, MODEL, {"speed_step": [0, -0.3], "m": [0.3, 1]}, **given)
    for speed_step, m in [(0, 0.3), (0, 1), (-0.3, 0.3), (-0.3, 1)]:
        direct = solver(MODEL.replace(speed_step=speed_step, m=m), **given)
        part = result.sel(speed_step=speed_step, m=m).sel(direct.indexes)
        for name in direct.variables:
            assert (part[name].variable == direct[name].variable).all(), name
    fl.save(result, tmp_path / "sweep.nc")
    assert fl.load(tmp_path / "sweep.nc").identical(result)


def test_a_drawn_seed_is_recorded():
    drawn = particles({"rate": [1]}, seed=None)
    assert particles({"rate": [1]}, seed=int(drawn.attrs["seed"])).identical(drawn)


def test_a_failed_point_is_recorded_and_the_rest_go_on(tmp_path):
    grid = {"kernel": ["s**2 * exp(-s)", "gaussian"]}
    with pytest.warns(fl.AccuracyWarning, match=r"Failed at kernel = s\*\*2.*unstable"):
        result = fl.sweep(fl.theory.predict, fl.Model(), grid)
    assert result.point_status.values.tolist() == ["failed", "ok"]
    assert "unstable" in result.point_reason[0].item()
    assert result.spectrum[0].isnull().all()
    assert_holds(result, fl.theory.predict(fl.Model(kernel="gaussian")), kernel="gaussian")
    assert result.attrs["complete"]
    fl.save(result, tmp_path / "sweep.nc")
    assert fl.load(tmp_path / "sweep.nc").identical(result)


def test_warnings_name_their_points():
    with pytest.warns(fl.AccuracyWarning, match="At rate = 0.01: The run is too short"):
        result = particles({"rate": [0.01, 1]})
    assert result.point_warnings.sel(rate=1).item() == "[]"


@pytest.mark.parametrize(
    ("grid", "given", "message"),
    [
        ({}, {}, "at least one parameter"),
        ([1, 2], {}, "at least one parameter"),
        ({"rates": [1]}, {}, "Did you mean 'rate'"),
        ({"rate": []}, {}, "one or more values"),
        ({"m": [1, None]}, {}, "one or more values"),
        ({"rate": [1, np.nan]}, {}, "rate is nan"),
        ({"rate": np.ones((2, 2))}, {}, "must be a number"),
        ({"lanes": [2, 2.5]}, {}, "whole number"),
        ({"m": [1], "alpha": [1]}, {}, "only one"),
        ({"vehicles": range(1, 10**12)}, {}, "the limit is 100,000"),
        ({"vehicles": range(1, 1001), "m": range(1, 1001)}, {}, "1,000,000 points"),
        ({"dt": [0.1, -1]}, {}, "dt is -1"),
        ({"modes": [2.5]}, {}, "whole number"),
        ({"duration": [1, 2]}, {}, "both in the grid and as an option"),
        ({"precision": [0.1]}, {}, "no option 'precision' to sweep"),
        ({"rate": [1]}, {"durations": 5}, "Did you mean 'duration'"),
        ({"rate": [1]}, {"lanes": 3}, "parameter of the model"),
        ({"rate": [1, 2]}, {"duration": -1}, "duration is -1"),
        ({"rate": [1]}, {"duration": np.inf}, "duration is inf"),
        ({"rate": [1]}, {"seed": -1}, "seed is -1"),
        ({"rate": [1]}, {"workers": 0}, "workers is 0"),
        ({"rate": [1]}, {"executor": "dask"}, "distributed.Client"),
        ({"rate": [1]}, {"store": __file__}, "is a file"),
    ],
)
def test_bad_input(grid, given, message):
    with pytest.raises(fl.InputError, match=message):
        particles(grid, **given)


def test_bad_solver():
    with pytest.raises(fl.InputError, match=r"fl\.particles\.simulate"):
        fl.sweep(print, MODEL, {"rate": [1]})
    with pytest.raises(fl.InputError, match="needs the option times"):
        fl.sweep(fl.moments.evolve, MODEL, {"rate": [1]})


def test_too_large_a_result_is_refused_after_one_point():
    with pytest.raises(fl.InputError, match=r"2,000 points would take about .* GiB"):
        fl.sweep(fl.theory.predict, MODEL, {"rate": range(1, 2001)}, modes=200_000)


class Recorder(concurrent.futures.ThreadPoolExecutor):
    def __init__(self):
        super().__init__(2)
        self.jobs = []

    def submit(self, job):
        point, workers, _ = job.args
        self.jobs.append((point.model.vehicles, workers))
        return super().submit(job)


def test_an_executor_gets_the_costliest_first_with_one_thread_each():
    grid = {"vehicles": [12, 48, 24]}
    with Recorder() as pool:
        assert particles(grid, executor=pool).identical(particles(grid))
    assert pool.jobs == [(48, 1), (24, 1), (12, 1)]


def test_points_that_an_executor_loses_leave_the_result_incomplete():
    pool = concurrent.futures.ThreadPoolExecutor()
    pool.shutdown()
    with pytest.warns(fl.AccuracyWarning, match="did not return it"):
        result = particles({"rate": [1, 2]}, executor=pool)
    assert (result.point_status == "failed").all()
    assert not result.attrs["complete"]


def test_solvers_side_by_side_share_the_cores():
    busy, counts, share = set(), [], threads.SharedCores(2)

    def task():
        for _ in range(5):
            busy.add(threading.get_ident())
            time.sleep(0.002)
            counts.append(len(busy))
            busy.remove(threading.get_ident())
            yield 0.5

    def solver(_):
        with threads.sharing(share):
            return threads.run([task() for _ in range(4)], 4, False, "")

    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        assert all(pool.map(solver, range(3)))
    assert len(counts) == 60
    assert max(counts) <= 2


def test_a_warning_that_differs_only_in_its_numbers_comes_once():
    with pytest.warns(fl.AccuracyWarning) as caught:
        fl.sweep(fl.particles.simulate, fl.Model(20), {"rate": [1, 2, 3]}, duration=2, seed=1)
    (too_short,) = (str(each.message) for each in caught if "run is too short" in str(each.message))
    assert "2 more point(s)" in too_short
