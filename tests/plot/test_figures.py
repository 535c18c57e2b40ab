"""The figures of sweeps draw the right numbers, and the command that makes them loses nothing."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import invoke, options, unwarned

import fluctlanes as fl
from fluctlanes.cli import recipes


def axes():
    return Figure().subplots()


def points(ax):
    """(x, y, half the bar's length) of each series."""
    return [
        (
            *container.lines[0].get_xydata().T,
            np.ptp(container.lines[2][0].get_segments(), axis=1)[:, 1] / 2,
        )
        for container in ax.containers
    ]


def solid(ax):
    return [
        line.get_xydata() for line in ax.lines if line.get_ls() == "-" and len(line.get_xdata())
    ]


def levels(ax, style):
    drawn = (line.get_ydata() for line in ax.lines if line.get_ls() == style)
    return sorted(float(y[0]) for y in drawn if len(y))


@pytest.fixture(scope="module")
def swept():
    grid = {"vehicles": [12, 30], "rate": [1, 3]}
    return fl.sweep(fl.particles.simulate, fl.Model(lanes=3), grid, duration=70, seed=1)


def test_velocities(swept):
    ax = fl.plot.velocities(swept, axes())
    limits = []
    for vehicles, (x, y, bar), line in zip([12, 30], points(ax), solid(ax), strict=True):
        own = swept.sel(vehicles=vehicles)
        np.testing.assert_allclose(
            [x, y, bar], [own.rate, own.velocity, 1.96 * own.velocity_stderr]
        )
        theory = fl.theory.predict(fl.Model(vehicles, 3, line[20, 0]))
        assert line[20, 1] == pytest.approx(float(theory.velocity))
        limits += [
            theory.equispaced_velocity - theory[f"slowdown_{end}_limit"] for end in ("slow", "fast")
        ]
    np.testing.assert_allclose(levels(ax, ":"), sorted(limits))
    assert "N=" not in ax.get_title()


def test_lane_velocities_follow_a_selection(swept):
    ax = fl.plot.lane_velocities(swept.sel(vehicles=30), axes())
    np.testing.assert_allclose(
        [y for _, y, _ in points(ax)], swept.lane_velocity.sel(vehicles=30).T
    )
    side, middle = solid(ax)
    expected = fl.theory.predict(fl.Model(30, 3, side[9, 0])).lane_velocity
    np.testing.assert_allclose([side[9, 1], middle[9, 1]], expected[:2])
    assert "N=30" in ax.get_title()


def test_fundamental_diagram(swept):
    ax = fl.plot.fundamental_diagram(swept, axes())
    density = np.array([12, 30]) / (6 * np.pi)
    x, y, _ = points(ax)[1]
    np.testing.assert_allclose([x, y], [density, density * swept.velocity.sel(rate=3)])
    velocity = float(fl.theory.predict(fl.Model(30, 3, 3)).velocity)
    np.testing.assert_allclose(solid(ax)[1][-1], [density[1], density[1] * velocity])


def test_the_validity_map_puts_its_contours_where_the_error_has_their_values():
    grid = {"rate": [30, 3, 300], "m": [1, 2, 4]}
    result = fl.sweep(fl.validate, fl.Model(12), grid, methods=[], precision=0.2, seed=1)
    scaled = 8 * np.pi * result.rate * (result.m * np.pi / 3) / 6
    result["lna_error"] = (1 - np.log(scaled / result.m**2)) / 50
    lines = fl.plot.validity_map(result, axes()).collections[1]
    assert list(lines.levels) == [1, 5, 10]
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        x, m = path.vertices.T
        assert x.size
        np.testing.assert_allclose(2 * (np.log(x / m**2) - 1), level, rtol=0.01)


@unwarned
def test_traces_break_where_a_vehicle_leaves_the_lane_or_laps():
    run = fl.particles.simulate(fl.Model(10), duration=30, save_every=0.1, replicas=1, seed=1)
    everyone, chosen = fl.plot.traces(run, axes(), lane=1, vehicle=3).lines
    there = run.vehicle_lane[0] == 1
    assert np.isfinite(everyone.get_ydata()).sum() == there.sum()
    x = chosen.get_ydata()
    np.testing.assert_array_equal(x[np.isfinite(x)], run.position[0, :, 3][there[:, 3]])
    assert np.nanmax(np.abs(np.diff(everyone.get_ydata()))) < 0.2


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (fl.plot.lane_velocities, "also varies along vehicles"),
        (fl.plot.validity_map, "no 'lna_error'"),
        (lambda result: fl.plot.velocities(result.sel(vehicles=30, drop=True)), "lost its value"),
        (fl.plot.traces, "save_every"),
        (lambda result: fl.plot.velocities(result.sel(rate=1)), "only one value of rate"),
    ],
)
def test_the_wrong_result_is_explained(swept, draw, words):
    with pytest.raises(fl.InputError, match=words):
        draw(swept)


def figures(folder, flags, code=0):
    return invoke(f"figures --out {folder} {flags}", code).stderr


def test_the_command_keeps_data_beside_pictures_and_reuses_it(tmp_path):
    assert "Running traces" in figures(tmp_path, "--only traces")
    before = (tmp_path / "traces.nc").read_bytes()
    assert "Running" not in figures(tmp_path, "--only traces --format pdf")
    assert "--force" in figures(tmp_path, "--only fundamental,traces --seed 2", 2)
    assert "Did you mean 'lanes'" in figures(tmp_path, "--only lane", 2)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".nc", ".pdf", ".png"]
    assert (tmp_path / "traces.nc").read_bytes() == before


@unwarned
@pytest.mark.parametrize("name", ["velocity", "fundamental", "lanes"])
@pytest.mark.slow
def test_the_papers_recipes_on_a_small_grid(name, tmp_path, monkeypatch):
    recipe = recipes.RECIPES[name]
    assert list(recipe.options["duration"]) == recipe.grid["rate"]
    grid = {key: values[1:3] for key, values in recipe.grid.items()}
    durations = dict(zip(grid["rate"], (2, 3), strict=True))
    small = recipe._replace(
        grid=grid, options=recipe.options | {"duration": durations, "burn_in": 1}
    )
    monkeypatch.setitem(recipes.RECIPES, name, small)
    assert "too short" in figures(tmp_path, f"--only {name}")
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"{name}.nc", f"{name}.png"]
    result = fl.load(tmp_path / f"{name}.nc")
    assert options(result)["grid"] == grid
    for rate, duration in durations.items():
        point = result.sel(rate=rate).isel(vehicles=1, missing_dims="ignore")
        assert f"duration {duration};" in " ".join(fl.report(point).split())


def test_a_point_of_a_sweep_is_drawn_like_a_single_result():
    run = fl.sweep(fl.validate, fl.Model(12), {"rate": [2]}, methods=[], precision=0.2, seed=1)
    assert "lambda=2" in fl.plot.validation(run.sel(rate=2), Figure()).get_suptitle()
    both = fl.sweep(fl.moments.stationary, fl.Model(), {"vehicles": [8, 20]}, correlations=True)
    for vehicles in (8, 20):
        alone = fl.moments.stationary(fl.Model(vehicles), correlations=True)
        drawn = [fl.plot.correlations(r, axes()) for r in (alone, both.sel(vehicles=vehicles))]
        np.testing.assert_array_equal(*(ax.images[0].get_array() for ax in drawn))


def test_other_roads_have_a_line_for_each_lane_and_no_exact_limits():
    swept = fl.sweep(fl.theory.predict, fl.Model(speed_step=0.6), {"rate": [1, 3]}, modes=0)
    swept = swept.assign({f"{n}_stderr": 0 * swept[n] for n in ("velocity", "lane_velocity")})
    (ax,) = fl.plot.show(swept, Figure()).axes
    slow, fast = solid(ax)
    expected = fl.theory.predict(fl.Model(rate=slow[9, 0], speed_step=0.6)).lane_velocity
    np.testing.assert_allclose([slow[9, 1], fast[9, 1]], expected)
    assert not levels(ax, ":") and r"\sigma=0.6" in ax.get_title()


@unwarned
def test_a_convergence_study_is_drawn_against_its_option():
    grid = {"dt": [0.1, 0.02, 0.05]}
    swept = fl.sweep(fl.particles.simulate, fl.Model(8), grid, duration=3, replicas=2, seed=1)
    (ax,) = fl.plot.show(swept, Figure()).axes
    ordered = swept.sortby("dt")
    np.testing.assert_allclose(
        points(ax)[0], [ordered.dt, ordered.slowdown, 1.96 * ordered.slowdown_stderr]
    )
    assert ax.get_xlabel() == "dt" and "dt" in fl.report(swept)


@pytest.fixture(scope="module")
def observed():
    """With m = 8 the theory is good, so each line must lie over its points, in any units."""
    asked = dict.fromkeys(("lags", "distances", "speeds"), "auto")
    run = fl.particles.simulate(fl.Model(m=8), modes=4, duration=200, seed=1, **asked)
    return fl.Units(3, 110).convert(run)


@pytest.mark.slow
def test_the_theory_lies_over_the_correlations(observed):
    real, imaginary, *measured = (
        line.get_xydata() for line in fl.plot.time_correlation(observed, axes(), k=3).lines[:4]
    )
    for line, (lag, value) in zip((real, imaginary), (m.T for m in measured), strict=True):
        np.testing.assert_allclose(np.interp(lag, *line.T), value, atol=0.08 * real[0, 1])
    assert np.abs(imaginary[:, 1]).max() > 0.2 * real[0, 1]

    ax = fl.plot.dynamic_spectrum(observed, axes())
    peaks = fl.dynamic_spectrum(observed).dynamic_spectrum[0].idxmax("omega")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), peaks, atol=0.25 * peaks[-1])


@pytest.mark.slow
def test_the_theorys_speeds_have_the_particles_mean_and_width(observed):
    def moments(line):
        v, density = line.get_xydata().T
        mean = np.average(v, weights=density)
        return mean, np.sqrt(np.average((v - mean) ** 2, weights=density))

    measured, predicted = map(moments, fl.plot.speeds(observed, axes()).lines[:2])
    assert predicted[0] == pytest.approx(measured[0], rel=0.005)
    assert predicted[1] == pytest.approx(measured[1], rel=0.08)
    assert fl.plot.headways(observed, axes()).lines[-1].get_xdata()[0] == pytest.approx(60, 0.02)


@pytest.mark.slow
def test_show_has_a_panel_for_each_thing_measured(observed):
    labels = " ".join(
        ax.get_xlabel() + ax.get_ylabel() for ax in fl.plot.show(observed, Figure()).axes
    )
    for words in ("lag (s)", "(rad/s)", "pair", "headway in lane 0 (m)", "speed in", "covariance"):
        assert words in labels
