"""The figures of sweeps draw the right numbers, and the command that makes them loses nothing."""

import numpy as np
import pytest
import xarray as xr
from drawn import axes, heights, legend, lines, points
from matplotlib.figure import Figure
from support import invoke, options, unwarned

import fluctlanes as fl
from fluctlanes.cli import recipes


@pytest.fixture(scope="module")
def swept():
    grid = {"vehicles": [12, 30], "rate": [1, 3]}
    return fl.sweep(fl.particles.simulate, fl.Model(lanes=3), grid, duration=70, seed=1)


def test_velocities(swept):
    ax = fl.plot.velocities(swept, axes())
    limits = []
    for vehicles, (x, y, bar), line in zip([12, 30], points(ax), lines(ax), strict=True):
        own = swept.sel(vehicles=vehicles)
        np.testing.assert_allclose(
            [x, y, bar], [own.rate, own.velocity, 1.96 * own.velocity_stderr]
        )
        theory = fl.theory.predict(fl.Model(vehicles, 3, line[20, 0]))
        assert line[20, 1] == pytest.approx(float(theory.velocity))
        limits += [
            theory.equispaced_velocity - theory[f"slowdown_{end}_limit"] for end in ("slow", "fast")
        ]
    np.testing.assert_allclose(heights(ax, ":"), sorted(limits))
    assert "N=" not in ax.get_title()
    rate, velocity = lines(ax, "-.")[1][20]
    theory = fl.theory.predict(fl.Model(30, 3, rate))
    assert velocity == pytest.approx(float(theory.equispaced_velocity - theory.refined_slowdown))


def test_lane_velocities_follow_a_selection(swept):
    ax = fl.plot.lane_velocities(swept.sel(vehicles=30), axes())
    np.testing.assert_allclose(
        [y for _, y, _ in points(ax)], swept.lane_velocity.sel(vehicles=30).T
    )
    side, middle = lines(ax)
    theory = fl.theory.predict(fl.Model(30, 3, side[9, 0]))
    np.testing.assert_allclose([side[9, 1], middle[9, 1]], theory.lane_velocity[:2])
    refined = theory.equispaced_velocity - theory.refined_lane_slowdown
    np.testing.assert_allclose([line[9, 1] for line in lines(ax, "-.")], refined[:2])
    assert "N=30" in ax.get_title()


def test_fundamental_diagram(swept):
    ax = fl.plot.fundamental_diagram(swept, axes())
    density = np.array([12, 30]) / (6 * np.pi)
    x, y, _ = points(ax)[1]
    np.testing.assert_allclose([x, y], [density, density * swept.velocity.sel(rate=3)])
    velocity = float(fl.theory.predict(fl.Model(30, 3, 3)).velocity)
    np.testing.assert_allclose(lines(ax)[1][-1], [density[1], density[1] * velocity])


@pytest.fixture(scope="module")
def validated():
    grid = {"rate": [30, 3], "m": [1, 2]}
    options = {"methods": [], "precision": 0.2, "tolerance": 0.03, "seed": 1}
    return fl.sweep(fl.validate, fl.Model(12), grid, **options)


@pytest.mark.parametrize("name", ["lna_error", "refined_error"])
def test_the_validity_map_puts_each_error_at_its_scaled_rate_and_m(validated, name):
    ax = fl.plot.validity_map(validated, axes(), refined=name == "refined_error")
    cells = ax.collections[0]
    corners = np.log(cells.get_coordinates())
    centres = np.exp((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2)
    for text, centre, colour in zip(ax.texts, centres, cells.get_array().flat, strict=True):
        scaled, m = text.get_position()
        rate = scaled * 6 / (8 * np.pi * m * np.pi / 3)
        error = 100 * float(validated[name].sel(m=m, rate=round(rate, 9)))
        assert float(text.get_text().replace("−", "-")) == pytest.approx(error, abs=0.051)
        np.testing.assert_allclose([*centre, colour], [scaled, m, error])


def test_a_sweep_of_validate_has_its_tolerance_and_both_errors_in_per_cent(validated):
    curve = validated.sel(rate=3)
    _, ax = fl.plot.show(curve, Figure()).axes
    refined, linear = (y for _, y, _ in points(ax))
    np.testing.assert_allclose([linear, refined], [curve.lna_error, curve.refined_error])
    (band,) = ax.patches
    edges = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    np.testing.assert_allclose([edges.min(), edges.max()], [-0.03, 0.03])
    assert legend(ax) == ["linear theory", "refined theory", "±3% tolerance"]
    assert float(ax.yaxis.get_major_formatter()(0.1).removesuffix("%")) == 10


@unwarned
def test_traces_break_where_a_vehicle_leaves_the_lane_or_laps():
    run = fl.particles.simulate(fl.Model(10), duration=30, save_every=0.1, replicas=1, seed=1)
    everyone, chosen = fl.plot.traces(run.sel(lane=1), axes(), vehicle=3).lines
    there = run.vehicle_lane[0] == 1
    assert np.isfinite(everyone.get_ydata()).sum() == there.sum()
    x = chosen.get_ydata()
    np.testing.assert_array_equal(x[np.isfinite(x)], run.position[0, :, 3][there[:, 3]])
    assert np.nanmax(np.abs(np.diff(everyone.get_ydata()))) < 0.2


@unwarned
def test_traces_in_the_moving_frame_sink_by_the_speed_that_colours_them():
    model = fl.Model(10, rate=0, speed_step=0.4)  # lane 0 stays evenly spaced, 0.2 below V*
    run = fl.particles.simulate(model, duration=4, save_every=1, replicas=1, seed=1)
    units = fl.Units(3, 110)
    ax = fl.plot.traces(units.convert(run), axes(), by_speed=True, moving_frame=True)
    paths = ax.collections[0]
    seconds, metres = np.diff(paths.get_segments(), axis=1)[:, 0].T
    assert metres.size >= 19  # of five vehicles' four steps, one may cross the ring's end
    np.testing.assert_allclose(3.6 * metres / seconds, -0.2 * 110)
    np.testing.assert_allclose(paths.get_array(), 110 * float(run.lane_velocity[0]))


def test_the_time_correlation_is_smooth_until_its_wave_has_gone():
    """Between these lags the wave turns several times, and the last is for slower waves."""
    model = fl.Model(beta=0.1, rate=0.1)
    run = fl.theory.predict(model, modes=5, lags=[0, 0.01, 4, 8, 16, 32, 64, 5000])
    lag, real = lines(fl.plot.time_correlation(run, axes(), k=5))[0].T
    assert 8 <= lag[-1] <= 32
    between = (lag[1:] + lag[:-1]) / 2
    exact = fl.theory.predict(model, modes=5, lags=between).time_correlation_real[0, 5]
    np.testing.assert_allclose(np.interp(between, lag, real), exact, atol=0.01 * real[0])


@unwarned
def test_the_default_modes_give_every_pair_longer_than_a_spacing():
    few, many = (fl.moments.stationary(fl.Model(10), modes=k, correlations=True) for k in (2, 4))
    np.testing.assert_allclose(
        *(fl.plot.correlations(each, axes()).images[0].get_array() for each in (few, many))
    )
    options = {"modes": 5, "duration": 5, "replicas": 1, "correlations": True, "seed": 1}
    run = fl.particles.simulate(fl.Model(10), **options)
    matrix = fl.plot.correlations(run, axes()).images[0].get_array()
    assert np.argwhere(matrix.mask).tolist() == [[0, 10], [10, 0]]  # which the frame makes 1
    assert matrix[5 + 2, 5 - 3] == pytest.approx(float(run.mode_correlation.loc[0, 2, 1]))


@pytest.mark.parametrize("truth", [0, 0.1])
def test_the_largest_of_many_noisy_correlations_is_not_too_high(truth):
    """Every pair has the same true size, so the largest modulus would be over 0.02 too high."""
    theory = fl.moments.stationary(fl.Model(400), correlations=True).sel(lane=[0], shift=[1])
    like = theory.mode_correlation.expand_dims(repeat=2)
    rng, found = np.random.default_rng(1), []
    for _ in range(25):
        noise = rng.normal(scale=0.01, size=(*like.shape, 2)).view(complex)[..., 0]
        measured = like.copy(data=truth * np.exp(1j * like.k.values)[:, None] + noise)
        point = theory.assign(
            mode_correlation=abs(measured),
            mode_covariance_real=3 * measured.real,
            mode_covariance_imag=3 * measured.imag,
            mode_covariance_real_stderr=xr.full_like(like, 0.03),
            mode_covariance_imag_stderr=xr.full_like(like, 0.03),
        )
        found.append(recipes.correlations.largest(point))
    values, errors = np.transpose(found)
    np.testing.assert_allclose(errors, 0.01 / np.sqrt(2))
    assert abs(values.mean() - truth) < 4 * errors[0] / np.sqrt(values.size)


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
    assert "Running" not in figures(tmp_path, "--only traces --format pdf,svg")
    assert "--force" in figures(tmp_path, "--only fundamental,traces --seed 2", 2)
    assert "Did you mean 'lanes'" in figures(tmp_path, "--only lane", 2)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".nc", ".pdf", ".png", ".svg"]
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
        assert f"duration {duration};" in " ".join(fl.report(point, details=True).split())


@unwarned
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "grid", "options"),
    [
        ("spectra", {"rate": [1, 6]}, {"precision": 0.05}),
        ("validity", {"vehicles": [50, 100], "rate": [1, 10]}, {"precision": 0.05}),
        ("rings", {"vehicles": [20, 40], "rate": [1, 10]}, {"precision": 0.05}),
        ("correlations", {"rate": [1, 10], "vehicles": [20, 40]}, {"duration": 50}),
        (
            "roads",
            {"m": [1, 4], "change_time": [0, 0.1, 0.2], "incentive": [0, 10]},
            {"precision": 0.1},
        ),
    ],
)
def test_the_other_recipes_on_a_small_grid(name, grid, options, tmp_path, monkeypatch):
    recipe = recipes.RECIPES[name]
    small = recipe._replace(grid=grid, options=recipe.options | options)
    monkeypatch.setitem(recipes.RECIPES, name, small)
    said = figures(tmp_path, f"--only {name}")
    result = fl.load(tmp_path / f"{name}.nc")
    assert {axis: result[axis].values.tolist() for axis in grid} == grid
    assert (tmp_path / f"{name}.png").exists() and "Trust the particles" not in said
    assert ("Trust the particles" in result.attrs["warnings"]) == (name == "roads")


def test_a_point_of_a_sweep_is_drawn_like_a_single_result(validated):
    figure = fl.plot.validation(validated.sel(rate=3, m=2), Figure())
    assert "lambda=3" in figure.get_supxlabel() and "the 3% tolerance" in figure.get_suptitle()
    both = fl.sweep(fl.moments.stationary, fl.Model(), {"vehicles": [8, 20]}, correlations=True)
    for vehicles in (8, 20):
        alone = fl.moments.stationary(fl.Model(vehicles), correlations=True)
        drawn = [fl.plot.correlations(r, axes()) for r in (alone, both.sel(vehicles=vehicles))]
        np.testing.assert_array_equal(*(ax.images[0].get_array() for ax in drawn))


def test_other_roads_have_a_line_for_each_lane_and_no_exact_limits():
    swept = fl.sweep(fl.theory.predict, fl.Model(speed_step=0.6), {"rate": [1, 3]}, modes=0)
    swept = swept.assign({f"{n}_stderr": 0 * swept[n] for n in ("velocity", "lane_velocity")})
    (ax,) = fl.plot.show(swept, Figure()).axes
    slow, fast = lines(ax)
    expected = fl.theory.predict(fl.Model(rate=slow[9, 0], speed_step=0.6)).lane_velocity
    np.testing.assert_allclose([slow[9, 1], fast[9, 1]], expected)
    assert not heights(ax, ":") and r"\sigma=0.6" in ax.get_title()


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
    drawn = [line.get_xydata() for line in fl.plot.time_correlation(observed, axes(), k=3).lines]
    real, imaginary = drawn[0], drawn[2]
    for line, (lag, value) in ((real, drawn[1].T), (imaginary, drawn[3].T)):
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
