"""Physical units, against formulas written in kilometres and hours."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import DATA, invoke

import fluctlanes as fl
from fluctlanes.model import scales
from fluctlanes.results import units, variables

UNITS = fl.Units(length_km=3, free_speed_kmh=110)
FLAGS = "--length-km 3 --free-speed-kmh 110"


def old(name):
    return fl.load(DATA / "format1" / f"{name}.nc")


def test_the_model_of_a_motorway():
    model = UNITS.model(
        3, density_per_km=20, jam_density_per_km=120, look_ahead_m=75, changes_per_hour=30
    )
    hours = 3 / (2 * np.pi * 110)
    assert model.vehicles == 180
    assert [model.beta, model.m, model.rate] == pytest.approx([np.pi, 1.5, 30 * hours])
    rules = UNITS.model(change_time_s=4, lane_bias=0.2, speed_step_kmh=11, incentive_per_kmh=0.1)
    found = [rules.change_time, rules.lane_bias, rules.speed_step, rules.incentive]
    assert found == pytest.approx([4 / 3600 / hours, 0.2, 0.1, 11])


def test_waves_follow_greenshields_and_lanes_mix_at_the_rate_given():
    model = UNITS.model(density_per_km=20, look_ahead_m=1, changes_per_hour=36)
    waves = UNITS.convert(fl.theory.dispersion(model, modes=1)).sel(k=0)
    assert float(waves.wave_speed) == pytest.approx(110 * (1 - 2 * 20 / 100))
    assert float(waves.growth_rate[1]) == pytest.approx(-2 * 36 / 3600)
    assert (waves.wave_speed.units, waves.growth_rate.units) == ("km/h", "1/s")


def test_a_long_rings_length_does_not_matter():
    def predicted(scales):
        model = scales.model(change_time_s=3, speed_step_kmh=40, incentive_per_kmh=0.01)
        return scales.convert(fl.theory.predict(model, modes=0)).lane_velocity

    np.testing.assert_allclose(predicted(fl.Units(30, 110)), predicted(fl.Units(90, 110)), 2e-4)


def test_rounding_is_said_and_keeps_the_jam_density():
    with pytest.warns(fl.AccuracyWarning, match=r"from 25\.1 to 25\.166667 per km"):
        model = UNITS.model(density_per_km=25.1)
    assert model.beta == pytest.approx(4 * np.pi * 151 / 6 / 100)


def test_frames_are_in_metres_seconds_and_vehicles_per_km():
    run = UNITS.convert(old("spde"))
    np.testing.assert_allclose(3 * run.density.mean("x").sum("lane"), 8)
    assert float(run.x[1]) * run.x.size == pytest.approx(3000)
    assert float(run.time[1]) == pytest.approx(3 / (2 * np.pi * 110) * 3600)
    assert float(run.slowdown_stderr) == pytest.approx(110 * float(old("spde").slowdown_stderr))
    moving = UNITS.convert(old("particles"))
    np.testing.assert_allclose(moving.position / 3000, old("particles").position / (2 * np.pi))


@pytest.mark.parametrize("name", ["particles", "spde", "sweep", "validate", "evolve"])
def test_converting_is_reversible_and_survives_a_file(name, tmp_path):
    plain = old(name)
    fl.save(UNITS.convert(plain), tmp_path / "a.nc")
    assert plain.identical(old(name))
    twice = fl.Units(5, 80).convert(fl.load(tmp_path / "a.nc"))
    xr.testing.assert_allclose(twice, fl.Units(5, 80).convert(plain), rtol=1e-12)
    xr.testing.assert_allclose(units.reverted(twice), plain, rtol=1e-12)
    assert units.reverted(twice).attrs == plain.attrs


def test_every_variable_has_a_unit_that_can_be_converted():
    road = fl.Units(3, 110)
    result = road.convert(fl.theory.predict(road.model(), modes=0))
    for name, row in variables.VARIABLES.items():
        assert (units.factor(result, name) == 1) == (row.unit == "1"), name
        assert row.unit == "1" or scales.is_physical(row.unit), f"{row.unit} cannot be read back"


def test_a_sweeps_axes_labels_and_lines_are_converted():
    grid = {"vehicles": [60, 120], "rate": [UNITS.model(changes_per_hour=n).rate for n in (7, 30)]}
    swept = UNITS.convert(fl.sweep(fl.theory.predict, UNITS.model(), grid, modes=1))
    point = swept.sel(rate=7, vehicles=120)
    assert point.density_per_km == 20
    alone = fl.theory.predict(UNITS.model(density_per_km=20, changes_per_hour=7))
    assert f"all {110 * alone.velocity:.6f}" in " ".join(fl.report(point).split())
    assert "7 changes an hour" in " ".join(fl.report(point).split())
    ax = fl.plot.fundamental_diagram(
        swept.assign(velocity_stderr=0 * swept.velocity), Figure().subplots()
    )
    flow = [20, 20 * 110 * float(alone.velocity)]
    np.testing.assert_allclose(ax.lines[0].get_xydata()[-1], flow)
    np.testing.assert_allclose(ax.containers[0].lines[0].get_xydata()[-1], flow)


@pytest.mark.parametrize(
    ("road", "words"),
    [
        ({"density_per_km": 120}, "at most jam_density_per_km"),
        ({"density_per_km": 0.01}, "0.06 vehicles"),
        ({"look_ahead_m": -1}, "look_ahead_m is -1"),
        ({"change_time": 3}, "Did you mean 'change_time_s'"),
        ({"change_time_s": -3}, "change_time_s is -3"),
    ],
)
def test_bad_roads_are_refused_in_their_own_words(road, words):
    with pytest.raises(fl.InputError, match=words):
        UNITS.model(**road)


def test_the_command_line_says_the_same(empty_folder):
    done = invoke(f"predict {FLAGS} --density-per-km 20.1 --change-time-s 3 --json --plot a.png")
    with pytest.warns(fl.AccuracyWarning):
        model = UNITS.model(density_per_km=20.1, change_time_s=3)
    assert json.loads(done.stdout)["velocity"] == 110 * float(fl.theory.predict(model).velocity)
    assert done.stderr.count("Rounding") == 1 and Path("a.png").exists()
    assert "--free-speed-kmh" in invoke("predict --length-km 3", 2).stderr
    assert "only one" in invoke(f"predict {FLAGS} --look-ahead-m 9 --m 2", 2).stderr


def test_a_sweep_and_a_study_take_physical_axes(empty_folder):
    flags = f"sweep predict {FLAGS} --changes-per-hour 7,30 --density-per-km 10,20 --modes 0"
    swept = json.loads(invoke(f"{flags} --json").stdout)
    assert (swept["rate"], swept["density_per_km"]) == ([7, 30], [10, 20])
    Path("a.toml").write_text(
        'solver = "predict"\nplot = "a.png"\n[units]\nlength_km = 3\nfree_speed_kmh = 110\n'
        "[grid]\ndensity_per_km = [10, 20]\nchanges_per_hour = [7, 30]\n"
    )
    assert json.loads(invoke("run a.toml --json").stdout)["velocity"] == swept["velocity"]
    assert Path("a.png").exists()
    assert "--vehicles" in invoke(f"sweep predict {FLAGS} --lanes 2,3", 2).stderr


def test_a_table_gives_fixed_and_swept_parameters_in_the_same_units(empty_folder):
    command = "sweep predict --length-km 3 --free-speed-kmh 110 --modes 0 --changes-per-hour 30"
    for _ in range(2):  # the second run knows the file for its own
        invoke(f"{command} --density-per-km 10,20 --out table.csv")
    with open("table.csv", encoding="utf-8") as file:
        assert float(next(csv.DictReader(file))["rate"]) == pytest.approx(30)
