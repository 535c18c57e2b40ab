"""A result that went through xarray means what its coordinates say, and keeps what was added."""

import csv
import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import DATA, invoke, unwarned

import fluctlanes as fl
from fluctlanes.cli import tidy_csv
from fluctlanes.results import quietly, reading, shaping, units

UNITS = fl.Units(3, 110)
OLD = sorted(path.stem for path in (DATA / "format1").glob("*.nc"))
LAGS = [0, 0.05, 0.1]


def old(name):
    return fl.load(DATA / "format1" / f"{name}.nc")


def words(result):
    return " ".join(fl.report(result, details=True).split())


def joined(runs, name, values):
    return xr.concat(runs, xr.DataArray(values, dims=name))


def predicted(**changes):
    return fl.theory.predict(fl.Model(12, **changes), modes=2, lags=LAGS)


def simulated(seed=1, **changes):
    with quietly():
        model = fl.Model(12, **changes)
        return fl.particles.simulate(model, duration=2, modes=2, replicas=2, seed=seed, workers=1)


def theory_in(ax):
    return [line.get_ydata() for line in ax.lines if line.get_label() == "linear theory"]


def table(result, folder):
    tidy_csv.save(result, folder / "a.csv", force=True)
    with (folder / "a.csv").open(encoding="utf-8") as file:
        reader = csv.DictReader(file)
        assert len(set(reader.fieldnames)) == len(reader.fieldnames)
        return list(reader)


@pytest.fixture(scope="module")
def runs():
    return [simulated(seed=1), simulated(seed=2, m=4)]


@pytest.mark.parametrize("name", OLD)
def test_a_fresh_result_has_its_usual_shape_and_its_own_attributes(name):
    result = old(name)
    assert shaping.restored(result).identical(result)
    assert not reading.is_joined(result) and not reading.has_borrowed_attributes(result)


def test_a_coordinate_outranks_the_attributes(runs):
    second = joined(runs, "m", [1, 4]).sel(m=4)
    text = words(second)
    assert "m = 4 " in text and "m = 1 " not in text
    assert "seed 1" not in text and "too short" not in text and "were not kept" in text
    assert "seed 1" in words(joined(runs, "m", [1, 4]).sel(m=1))
    ax = fl.plot.spectra(second, Figure().subplots())
    np.testing.assert_allclose(theory_in(ax), [predicted(m=4).spectrum[0]])
    assert "m=4" in fl.plot.show(second, Figure()).get_suptitle()


@pytest.mark.parametrize(
    ("name", "value"),
    [("rate", 3.0), ("alpha", 0.5), ("beta0", 0.2), ("lanes", 3), ("kernel", "gaussian")],
)
@pytest.mark.parametrize("convert", [False, True])
def test_a_joined_run_is_reported_as_it_is_alone(name, value, convert):
    both = [predicted(), predicted(**{name: value})]
    labels = xr.DataArray([getattr(fl.Model(12), name), value], dims=name)
    whole = xr.concat(both, labels, join="outer")
    change = UNITS.convert if convert else lambda result: result
    runs = whole.sel({name: value}), both[1]
    part, alone = (fl.report(change(run), details=True).split("\n\n") for run in runs)
    assert part[:-1] == alone[:-1] and alone[-1].partition("Run")[0] in part[-1]


@pytest.mark.parametrize(
    "keyword", ["density_per_km", "jam_density_per_km", "look_ahead_m", "changes_per_hour"]
)
def test_a_physical_name_gives_the_model_once_the_scales_are_known(keyword):
    models = [UNITS.model(**{keyword: value}) for value in (30, 60)]
    whole = joined([fl.theory.predict(model, modes=0) for model in models], keyword, [30, 60])
    found = reading.model_at(UNITS.convert(whole).sel({keyword: 60}))
    assert [found.vehicles, found.beta, found.alpha, found.rate] == pytest.approx(
        [models[1].vehicles, models[1].beta, models[1].alpha, models[1].rate]
    )
    assert reading.known_model(whole.sel({keyword: 60})) is None


def test_roads_of_different_lengths_are_not_taken_for_the_first():
    roads = [fl.Units(length, 110) for length in (3, 6)]
    both = [road.convert(fl.theory.predict(road.model(), modes=0)) for road in roads]
    whole = joined(both, "length_km", [3, 6])
    assert "150 vehicles" in words(whole.sel(length_km=3)) and "ring of" not in words(whole)
    text = words(whole.sel(length_km=6))
    assert "a ring of 6 km" in text and "150 vehicles" not in text
    with pytest.raises(fl.InputError, match="Select one length_km"):
        roads[0].convert(whole)


def test_a_converted_sweep_is_not_taken_for_joined_ones():
    """Rounded to 10 digits, each of these rates could go either way."""
    rates = [float(f"0.{123456780 + i}05") for i in range(12)]
    swept = fl.sweep(fl.theory.dispersion, fl.Model(), {"rate": rates}, modes=0)
    assert not reading.is_joined(UNITS.convert(swept))


def test_runs_joined_along_a_parameter_are_a_sweep(runs, tmp_path):
    whole = xr.concat(runs, "run").assign_coords(m=("run", [1, 4]), seed=("run", [1, 2]))
    assert "m =" not in words(whole) and "run m seed velocity" in words(whole)
    rows = [row for row in table(whole, tmp_path) if row["quantity"] == "slowdown"]
    assert [(row["m"], row["seed"]) for row in rows] == [("1", "1"), ("4", "2")]
    (ax,) = fl.plot.show(joined(runs, "m", [1, 4]), Figure()).axes
    expected = [float(predicted(m=m).slowdown) for m in (1, 4)]
    assert any(np.allclose(line.get_ydata(), expected) for line in ax.lines[:-1])


def test_an_option_or_seed_follows_its_coordinate(tmp_path):
    second = joined([simulated(seed=1), simulated(seed=7)], "seed", [1, 7]).sel(seed=7)
    assert "seed 7" in words(second)
    assert {row["seed"] for row in table(second, tmp_path)} == {"7"}
    steps = UNITS.convert(joined([simulated(), simulated()], "duration", [2.0, 64.0]))
    assert f"duration {64 * UNITS.seconds:g} s" in words(steps.isel(duration=1))


@pytest.mark.parametrize("take", [lambda r: r.isel(run=1), lambda r: r.mean("run")])
def test_another_models_attributes_are_noticed(runs, take, tmp_path):
    part = take(xr.concat(runs, "run"))
    assert "Road: not known" in words(part)
    assert not theory_in(fl.plot.spectra(part, Figure().subplots()))
    fl.save(part, tmp_path / "a.nc")
    assert "coordinate" in invoke(["particles", "--initial", str(tmp_path / "a.nc")], 2).stderr


@unwarned
def test_a_joined_run_is_continued_as_its_own_model(runs):
    second = joined(runs, "m", [1, 4]).sel(m=4)
    for m, differs in ((4, False), (1, True)):
        more = fl.particles.simulate(fl.Model(12, m=m), initial=second, duration=0.1, burn_in=0)
        assert ("does not continue" in more.attrs["warnings"]) == differs
    masked = runs[0].where(runs[0].k > 0)
    more = fl.particles.simulate(fl.Model(12), initial=masked, duration=0.1, burn_in=0)
    np.testing.assert_array_equal(more.initial_position, runs[0].final_position)


def test_joined_sweeps_tell_of_every_points_warnings():
    with pytest.warns(fl.AccuracyWarning, match="backwards"):
        parts = [fl.sweep(fl.theory.predict, fl.Model(), {"beta": [b]}, modes=0) for b in (6, 30)]
    whole = xr.concat(parts, "beta")
    assert "1 of the 2 points failed or have warnings" in words(whole)
    speed = 110 * float(parts[1].lane_velocity.min())
    assert f"(velocity {speed:.3g} km/h)" in words(UNITS.convert(whole).sel(beta=30))


@pytest.mark.parametrize("name", ["particles", "validate", "sweep", "evolve"])
def test_masks_and_reshapes_change_no_report(name):
    result = old(name)
    expected = fl.report(result.isel(k=slice(1, None)))
    assert fl.report(result.where(result.k > 0, drop=True)) == expected
    reshaped = result.transpose(*list(result.dims)[::-1]).assign_coords(wave=result.k + 0.5)
    assert fl.report(reshaped.swap_dims(k="wave")) == fl.report(result)


@unwarned
def test_masked_and_stacked_results_are_drawn_and_transformed():
    result = predicted()
    expected = fl.dynamic_spectrum(result.isel(lag=[0, 2]), omega=[0, 1])
    masked = fl.dynamic_spectrum(result.where(result.lag != LAGS[1]), omega=[0, 1])
    xr.testing.assert_allclose(masked, expected)
    swept = fl.sweep(fl.theory.predict, fl.Model(12), {"m": [1, 2], "rate": [1, 3]}, modes=0)
    stacked = UNITS.convert(swept.stack(point=["m", "rate"]))
    assert fl.report(stacked) == fl.report(UNITS.convert(swept))


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda a, b: xr.concat([a, b], "replica", data_vars="all"), "isel({'replica': 0})"),
        (lambda a, b: xr.concat([a, a], "k", data_vars="minimal"), "drop_duplicates('k')"),
        (lambda a, b: a.rename(k="q"), "isel({'q': 0})"),
        (lambda a, b: a.assign_coords(lane=["slow", "fast"]), "another name"),
        (lambda a, b: a.isel(k=[]), "at least one"),
        (lambda a, b: UNITS.convert(a).assign_attrs(units="mine"), "Convert it"),
    ],
)
@pytest.mark.parametrize("function", [fl.report, fl.plot.show])
def test_what_cannot_be_shown_says_what_to_do(runs, change, advice, function):
    with pytest.raises(fl.InputError) as caught:
        function(change(*runs))
    assert advice in caught.value.remedy


@pytest.fixture
def annotated(runs):
    """Among the user's names are some that mean something else in another result."""
    result = runs[0].assign(
        flow=("site", [1.0, 2.0], {"units": "veh/h"}),
        density=8.0,
        speed=xr.DataArray(50.0, attrs={"units": "km/h"}),
        final_velocity=0.5,
        resolution=64,
    )
    when = np.datetime64("2020-01-02", "ns")
    result = result.assign_coords(density_per_km=2.0, time=3.5, when=when, took=when - when)
    result["velocity"] = result.velocity.assign_attrs(units="free speeds")
    return result.assign_attrs(units="my own", note="{not JSON")


def test_what_was_added_survives_conversion_and_a_file(annotated, runs, tmp_path):
    fl.save(UNITS.convert(annotated), tmp_path / "a.nc")
    loaded = fl.load(tmp_path / "a.nc")
    for name in annotated.variables.keys() - runs[0].variables.keys():
        assert loaded.variables[name].identical(annotated.variables[name]), name
    assert float(loaded.velocity) == 110 * float(annotated.velocity)
    back = units.reverted(loaded)
    xr.testing.assert_allclose(
        back.drop_vars(["when", "took"]), annotated.drop_vars(["when", "took"])
    )
    assert back.attrs == annotated.attrs
    assert all(back[name].attrs == annotated[name].attrs for name in annotated.variables)


def test_what_was_added_changes_no_report_and_reaches_the_table(annotated, runs, tmp_path):
    assert fl.report(annotated) == fl.report(runs[0])
    rows = table(UNITS.convert(annotated), tmp_path)
    added = {row["quantity"]: (row["value"], row["units"]) for row in rows}
    assert (added["flow"], added["density"]) == (("2.0", "veh/h"), ("8.0", ""))
    assert added["final_velocity"] == ("0.5", "") and rows[0]["when"].startswith("2020-01-02")


def test_a_variable_in_other_units_is_read_by_them(runs):
    converted = UNITS.convert(runs[0])
    metric = converted.assign(velocity=(converted.velocity / 3.6).assign_attrs(units="m/s"))
    assert fl.report(metric) == fl.report(converted)
    by_hand = runs[0].assign(velocity=converted.velocity)
    assert float(UNITS.convert(by_hand).velocity) == pytest.approx(float(converted.velocity))
    with pytest.raises(fl.InputError, match="furlongs"):
        fl.report(converted.assign(velocity=converted.velocity.assign_attrs(units="furlongs")))


@pytest.mark.parametrize("details", ["{", "[1]", '[["", [[1]]]]', '[["", [["a", "f", "dt"]]]]', 3])
def test_edited_warnings_are_shown_as_they_stand(details):
    result = predicted().assign_attrs(warnings="Mind the gap.", warning_details=details)
    assert words(UNITS.convert(result)).endswith("Warning: Mind the gap.")
    assert reading.notes_of(result.assign_attrs(warnings=json.dumps(["a", "b"]))) == ["a", "b"]
