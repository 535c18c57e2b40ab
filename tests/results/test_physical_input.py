"""Input in physical units is read in them, labels the output, and is spoken of in them."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import invoke, options, unwarned

import fluctlanes as fl
from fluctlanes import results
from fluctlanes.messages import Message
from fluctlanes.results import texts, units

UNITS = fl.Units(length_km=3, free_speed_kmh=110)
FLAGS = "--length-km 3 --free-speed-kmh 110"
METRES = 3000 / (2 * np.pi)
SECONDS = METRES / (110 / 3.6)
MODEL = UNITS.model(density_per_km=2, look_ahead_m=400, changes_per_hour=300)
RUN = "--modes 0 --replicas 1 --burn-in 0 --seed 1 --workers 1"


def labelled(values, unit):
    return xr.DataArray(values, attrs={"units": unit})


def printed(command):
    return json.loads(invoke(f"{command} {FLAGS} --json").stdout)


def test_a_model_remembers_its_units_unseen():
    bare = fl.Model(**json.loads(fl.theory.predict(MODEL, modes=0).attrs["model"]))
    assert (bare, hash(bare), repr(bare)) == (MODEL, hash(MODEL), repr(MODEL))
    travelled = pickle.loads(pickle.dumps(MODEL.replace(lanes=3)))
    assert travelled.replace(alpha=labelled(0.5, "km")).alpha == pytest.approx(500 / METRES)
    for make in (bare.replace, fl.Model):
        with pytest.raises(fl.InputError, match=r"fl\.Units"):
            make(rate=labelled(30, "1/h"))


def test_arrays_are_read_by_their_units():
    asked = {"lags": labelled([0, 0.5], "min"), "distances": labelled([0, 0.1, 3], "km")}
    found = options(fl.theory.predict(MODEL, modes=1, **asked))
    assert found["lags"] == pytest.approx([0, 30 / SECONDS])
    assert found["distances"] == pytest.approx([0, 100 / METRES, 2 * np.pi])
    assert fl.moments.evolve(MODEL, labelled([1], "h"), modes=0).time == pytest.approx(
        3600 / SECONDS
    )
    (speeds,) = results.in_model_units(MODEL, speeds=[labelled(v, "m/s") for v in (10, 20)])
    assert speeds == pytest.approx([36 / 110, 72 / 110])


def test_a_converted_coordinate_repeats_its_run():
    first = fl.theory.predict(MODEL, modes=1, lags=[0, 0.1, 0.3])
    assert fl.theory.predict(MODEL, modes=1, lags=UNITS.convert(first).lag).identical(first)


@pytest.mark.parametrize(
    ("model", "unit", "words"),
    [(MODEL, "m", "one of s, ms"), (MODEL, "fortnights", r"\.values"), (fl.Model(), "s", "Units")],
)
def test_units_that_cannot_be_read_are_refused(model, unit, words):
    with pytest.raises(fl.InputError, match=words):
        fl.theory.predict(model, lags=labelled([0, 1], unit))


@unwarned
def test_frequencies_are_read_by_their_units():
    theory = fl.theory.predict(MODEL, modes=1, lags=[0, 0.1, 0.2])
    waves = fl.dynamic_spectrum(UNITS.convert(theory), omega=labelled([0, 6], "1/min"))
    expected = fl.dynamic_spectrum(theory, omega=[0, 0.1 * SECONDS]).dynamic_spectrum
    np.testing.assert_allclose(waves.dynamic_spectrum, SECONDS * expected)
    with pytest.raises(fl.InputError, match="Convert the result"):
        fl.dynamic_spectrum(theory, omega=waves.omega)


@unwarned
@pytest.mark.parametrize("solver", [fl.particles.simulate, fl.spde.simulate])
def test_a_start_is_read_by_its_units(solver):
    short = {"duration": 0.1, "burn_in": 0, "modes": 2, "replicas": 2, "seed": 1}
    run = solver(MODEL, **short)
    starts = [
        r.final_density if "final_density" in r else (r.final_position, r.final_lane)
        for r in (run, UNITS.convert(run))
    ]
    one, other = (
        solver(MODEL, initial=results.in_model_units(MODEL, initial=s)[0], **short) for s in starts
    )
    name = "initial_density" if "final_density" in run else "initial_position"
    np.testing.assert_allclose(one[name], other[name], atol=1e-12)


@pytest.mark.parametrize(
    ("keyword", "dim"),
    [
        ("density_per_km", "vehicles"),
        ("jam_density_per_km", "beta0"),
        ("look_ahead_m", "alpha"),
        ("changes_per_hour", "rate"),
        ("change_time_s", "change_time"),
    ],
)
def test_a_sweep_takes_physical_names_and_is_labelled_by_them(keyword, dim):
    swept = fl.sweep(fl.theory.predict, UNITS.model(), {keyword: [77, 33]}, modes=0)
    alone = fl.theory.predict(UNITS.model(**{keyword: 33}), modes=0)
    assert swept.velocity.dims == (dim,) and swept.sel({keyword: 33}).velocity == alone.velocity
    for result in (swept, UNITS.convert(swept), units.reverted(UNITS.convert(swept))):
        assert result[keyword].values.tolist() == [77, 33]
    rows = [line.split()[0] for line in fl.report(swept).split("\n\n")[1].splitlines()]
    assert (rows[0], rows[2:]) == (keyword, ["77", "33"])
    ax = fl.plot.show(UNITS.convert(swept), Figure()).axes[0]
    assert sorted(ax.lines[0].get_xdata()) == [33, 77]
    assert ax.get_xlabel().startswith(swept[keyword].long_name)


def test_other_scales_move_the_physical_labels():
    swept = fl.sweep(fl.theory.predict, UNITS.model(), {"jam_density_per_km": [80]}, modes=0)
    assert fl.Units(6, 110).convert(swept).jam_density_per_km.item() == 40


def test_a_sweeps_values_are_read_by_their_units():
    grid = {"rate": labelled([1], "1/min"), "look_ahead_m": labelled([0.2], "km")}
    swept = UNITS.convert(fl.sweep(fl.theory.predict, MODEL, grid, modes=0, lags_s=[0, 7]))
    assert (swept.rate.item(), swept.alpha.item(), swept.lag[1].item()) == (60, 200, 7)


@pytest.mark.parametrize(
    ("model", "grid", "words"),
    [
        (fl.Model(), {"density_per_km": [10]}, r"fl\.Units"),
        (MODEL, {"changes_per_hour": [1], "rate": [1]}, "say the same"),
        (MODEL, {"jam_density_per_km": [50], "beta": [1]}, "say the same"),
        (MODEL, {"density_per_km": [10], "lanes": [2, 3]}, "each number of lanes"),
        (MODEL, {"density_per_km": [10, 120]}, "density_per_km is 120"),
        (MODEL, {"jam_density_per_km": [50, 1]}, "which is 1"),
        (MODEL, {"look_ahead_m": [1e-3]}, "look_ahead_m is 0.001"),
        (MODEL, {"vehicles": labelled([10], "1/km")}, "pure number"),
        (MODEL, {"duration_s": [10]}, "no option 'duration_s'"),
    ],
)
def test_bad_physical_grids(model, grid, words):
    with pytest.raises(fl.InputError, match=words):
        fl.sweep(fl.theory.predict, model, grid)


def test_each_density_is_checked_against_its_own_jam_density():
    grid = {"density_per_km": [120, 50], "jam_density_per_km": [100, 150]}
    with pytest.warns(
        fl.AccuracyWarning, match="at density_per_km = 120, jam_density_per_km = 100"
    ):
        swept = fl.sweep(fl.theory.predict, UNITS.model(), grid, modes=0)
    assert swept.point_status.values.tolist() == [["failed", "ok"], ["ok", "ok"]]


def test_the_command_checks_a_density_against_the_roads_own_jam_density(empty_folder):
    short = f"--duration 0.1 {RUN}"
    invoke(f"particles {FLAGS} --density-per-km 110 --jam-density-per-km 150 {short} --out a.nc")
    invoke(f"particles --initial a.nc --density-per-km 110 {short}")
    invoke(f"predict {FLAGS} --modes 0 --vehicles 60 --jam-density-per-km 20")
    invoke(f"predict {FLAGS} --modes 0 --density-per-km 110 --beta 3")
    assert (
        "which is 20" in invoke(f"predict {FLAGS} --vehicles 180 --jam-density-per-km 20", 2).stderr
    )


def test_the_flags_in_seconds_metres_and_kmh():
    asked = "--duration-s 60 --lags-s 0,5 --distances-m 0,50,100 --speeds-kmh 60,90,120"
    found = printed(f"particles {asked} {RUN}")
    assert (found["lag"], found["distance"], found["speed"]) == ([0, 5], [25, 75], [75, 105])
    assert found["options"]["duration"] == pytest.approx(60 / SECONDS)
    assert (found["physical"]["duration_s"], found["physical"]["jam_density_per_km"]) == (60, 100)
    assert printed(f"particles --duration 0.5 {RUN}")["options"]["duration"] == 0.5
    assert "--length-km" in invoke("predict --lags-s 0,5", 2).stderr
    assert "only one" in invoke(f"predict {FLAGS} --lags-s --lags", 2).stderr


def test_a_study_takes_them_and_its_table_says_what_was_typed(empty_folder):
    Path("a.toml").write_text(
        'solver = "particles"\nseed = 1\nout = "a.csv"\n[units]\nlength_km = 3\n'
        "free_speed_kmh = 110\nlook_ahead_m = 55\n[options]\nlags_s = [0, 2]\nmodes = 0\n"
        "replicas = 1\nburn_in = 0\n[grid]\nduration_s = [10, 20]\njam_density_per_km = [77, 133]\n"
    )
    for _ in range(2):  # the second run knows the file for its own
        assert "duration_s  jam_density_per_km" in invoke("run a.toml").stdout
    with open("a.csv", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["lag"] == "2.0"]
    found = {(row["duration_s"], row["jam_density_per_km"], row["look_ahead_m"]) for row in rows}
    assert found == {(time, jam, "55.0") for time in ("10.0", "20.0") for jam in ("77.0", "133.0")}


@pytest.mark.parametrize(
    ("template", "value", "expected"),
    [
        ("{x:.3g|time}", 100, "1560 s"),
        ("{x:g|duration}", 2, "31.2522 s (2 in the model's units)"),
        ("{x:+.4f|velocity}", 0.0123, "+1.35 km/h"),
        ("{x:.2g|growth_rate}", 1, "0.064 per second"),
        ("{x:.1%|lna_error}", 0.5, "50.0%"),
    ],
)
def test_a_quantity_is_written_with_its_unit(template, value, expected):
    assert texts.written(Message(template, x=value), UNITS) == expected


def test_a_sweeps_messages_are_converted_through_a_file_and_back(tmp_path):
    grid = {"kernel": ["s**2*exp(-s)", "exponential"], "rate": [1.0]}
    with pytest.warns(fl.AccuracyWarning):
        swept = fl.sweep(fl.theory.predict, fl.Model(beta=30), grid, modes=0)
    fl.save(swept, tmp_path / "a.nc")
    converted = UNITS.convert(fl.load(tmp_path / "a.nc"))
    assert "per second" in converted.point_reason[0].item()
    speed = 110 * float(swept.lane_velocity.min())
    for text in (converted.point_warnings[1].item(), converted.attrs["warnings"]):
        assert f"(velocity {speed:.3g} km/h)" in text
    assert f"rate = {3600 / SECONDS:g} per hour (1 in" in converted.attrs["warnings"]
    back = units.reverted(fl.Units(5, 80).convert(converted))
    assert back.attrs == swept.attrs and back.point_reason.variable.equals(
        swept.point_reason.variable
    )


def test_a_status_and_what_is_left_out_are_converted():
    failed = Message("failed: at {t:g|time}", t=2)
    status = {"status": ("method", ["ok", failed])}
    converted = UNITS.convert(results.dataset("validate", MODEL, {}, status))
    assert converted.status.values.tolist() == ["ok", f"failed: at {2 * SECONDS:g} s"]
    assert "change_time = 3 s" in printed("predict --change-time-s 3 --modes 0")["left_out"]


@unwarned
def test_the_summary_is_converted_as_the_report_is(tmp_path):
    edges = labelled([0, 200, 400], "m")
    result = fl.validate(MODEL, methods=[], modes=1, distances=edges, precision=0.2, seed=1)
    fl.save(result, tmp_path / "a.nc")
    converted = UNITS.convert(fl.load(tmp_path / "a.nc"))
    summary = " ".join(converted.attrs["summary"].split())
    assert "distance of 100 m." in summary or "distance of 300 m." in summary
    assert summary in " ".join(fl.report(converted, details=True).split())
    assert units.reverted(converted).attrs == result.attrs


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("predict --distances-m 0,4000", "holds 4000 m"),
        ("particles --duration-s 60 --lags-s 0,40", "duration = 60 s (3.83972 in the model's"),
        ("sweep particles --duration-s 60,70 --lags-s 0,40", "lags reach 40 s"),
        ("moments --correlations --change-time-s 2", "change_time = 2 s"),
        ("predict --rate -1", "per hour (-1 in the model's units)"),
    ],
)
def test_a_commands_errors_are_in_its_units(command, words):
    assert words in invoke(f"{command} {FLAGS}", 2).stderr
