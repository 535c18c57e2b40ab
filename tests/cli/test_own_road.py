"""A declared road from its user's side: flags, studies, sweeps, units, files and reports."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from random_roads import reference_cases, reference_road
from support import DATA, invoke, unwarned

import fluctlanes as fl
from fluctlanes.cli import study_file

ROOT = Path(__file__).parents[2]
LORRIES, REFERENCE = reference_cases()["lorries"]
FLAGS = "--road lorries.toml --vehicles 64 --beta 3 --m 2"
UNITS = fl.Units(3, 120)
WITHOUT_RATE = """\
moves = [{ from = "a", to = "b", rate = "M" }, { from = "b", to = "a", rate = "slowdown" }]
parameters = { M = 1, slowdown = 2 }
states = { a = { lanes = [0] }, b = { lanes = [1] } }
"""


@pytest.fixture(autouse=True)
def road_files(empty_folder):
    Path("lorries.toml").write_text((DATA / "declared/lorries.toml").read_text())
    Path("own.toml").write_text(WITHOUT_RATE)


def printed(line):
    return json.loads(invoke(f"{line} --json").stdout)


def rows(name):
    with open(name, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def words(result):
    return " ".join(fl.report(result).split())


def test_the_flags_give_the_reference_values():
    document = printed(f"predict {FLAGS}")
    assert document["slowdown"] == pytest.approx(REFERENCE["lna_slowdown"], abs=1e-7)
    assert document["state_name"] == ["inner", "outer", "lorry"]
    assert fl.Model(**document["model"]) == LORRIES


@pytest.mark.parametrize("command", ["predict", "dispersion", "moments", "particles --duration 1"])
def test_every_command_sets_parameters(command):
    document = printed(f"{command} {FLAGS} --set lorries=25% --set rate=1/2 --modes 1")
    assert fl.Model(**document["model"]) == LORRIES.replace(lorries=0.25, rate=0.5)


def test_a_continued_run_keeps_its_road_without_the_file():
    invoke(f"particles {FLAGS} --set lorries=0.25 --duration 1 --out run.nc")
    Path("lorries.toml").unlink()
    again = printed("particles --initial run.nc --duration 1 --set lorries=0.25 --rate 2")
    assert fl.Model(**again["model"]) == LORRIES.replace(lorries=0.25, rate=2)
    Path("a.toml").write_text(
        'solver = "particles"\n[grid]\nlorries = [0.25]\n[options]\ninitial = "run.nc"\nduration=1'
    )
    assert printed("run a.toml")["point_status"] == ["ok"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict --set lorries=0.2", "with --road"),
        (f"predict {FLAGS} --set lories=0.2", "Did you mean 'lorries'"),
        (f"predict {FLAGS} --set lorries", "NAME=VALUE"),
        (f"predict {FLAGS} --set lorries=0.1,lorries=0.2", "twice"),
        (f"predict {FLAGS} --set lorries=0,2", "decimal comma"),
        (f"predict {FLAGS} --set m=3", "both --m and --set"),
        (f"predict {FLAGS} --lanes 3", "states fill 2"),
        ("predict --road none.toml", "Cannot read none.toml"),
        ("sweep predict --road own.toml --set slowdown=1,2", "have a variable of that name"),
        (
            "predict --road own.toml --length-km 3 --free-speed-kmh 120 --changes-per-hour 30",
            "changes_per_hour sets rate, but the road does not use",
        ),
        ("run lorries.toml", "unknown key"),
    ],
)
def test_bad_flags_for_a_road(line, message):
    assert message in invoke(line, 2).stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.7, size", "0,7, size", "decimal comma"),
        ('"lorries" }', '"lorries", }', "no comma after its last key"),
        (' share = "lorries"', '\nshare = "lorries"', "on one line"),
        ('to = "outer"', "to = outer", "needs quotes"),
        ("0.125", "[0.1, 0.2]", "must be one number"),
        ('"rate"', '"beta"', "cannot depend on"),
        ("lorries", "stderr", "heading in the files"),
    ],
)
def test_a_slip_in_the_file_is_named(old, new, message):
    Path("lorries.toml").write_text(Path("lorries.toml").read_text().replace(old, new))
    assert message in invoke(f"predict {FLAGS}", 2).stderr


@pytest.mark.parametrize("share", ["0.125", "12.5%", "1/8"])
def test_a_road_as_people_type_and_copy_it(share):
    text = Path("lorries.toml").read_text().replace("0.125", f'"{share}"')
    Path("lorries.toml").write_text(f"```toml\n{text}```\n")
    assert fl.Road.load("lorries.toml") == LORRIES.road


@pytest.mark.parametrize(("speed", "warning"), [("90", "If km/h were meant"), ("0", "backwards")])
def test_an_unlikely_free_speed_is_pointed_out(speed, warning):
    Path("lorries.toml").write_text(Path("lorries.toml").read_text().replace("0.7", speed))
    assert warning in " ".join(invoke(f"predict {FLAGS}").stderr.split())


STUDY = "[model]\nvehicles = 64\nbeta = 3\nm = 2\n[grid]\nlorries = 'lin:0%:25%:3'\n"
INLINE = re.sub(r"(?m)^(\[+)", r"\1road.", (DATA / "declared/lorries.toml").read_text())


@pytest.mark.parametrize(
    "text",
    [
        f'road = "../lorries.toml"\n{STUDY}',
        STUDY.replace("[model]", '[model]\nroad = "../lorries.toml"'),
        STUDY + INLINE,
    ],
    ids=["file", "in model", "inline"],
)
def test_a_study_has_its_road_as_a_file_or_inline(text):
    Path("studies").mkdir()
    Path("studies/a.toml").write_text(f'solver = "predict"\n{text}')
    document = printed("run studies/a.toml")
    assert document == printed(f"sweep predict {FLAGS} --set lorries=0,0.125,0.25")
    assert document["slowdown"][1] == pytest.approx(REFERENCE["lna_slowdown"], abs=1e-7)


def test_flags_override_a_study_whose_parameters_keep_their_case():
    Path("a.toml").write_text('solver = "predict"\nroad = "own.toml"\n[grid]\nM = [1, 2]')
    assert study_file.read("a.toml").parameters["M"] == [1, 2]
    Path("b.toml").write_text(WITHOUT_RATE.replace("slowdown = 2", "slowdown = 5"))
    document = printed("run a.toml --road b.toml --set M=3,5")
    assert (document["M"], document["model"]["slowdown"]) == ([3, 5], 5)


def test_a_sweep_through_no_lorries_has_states_by_name_and_resumes():
    grid = {"lorries": [0, 0.125]}
    swept = fl.sweep(fl.theory.predict, LORRIES, grid, store="points")
    lorry = swept.sel(state_name="lorry")
    assert lorry.state_share.values.tolist() == pytest.approx([0, 0.125])
    assert lorry.state_velocity.isnull().values.tolist() == [True, False]
    assert "state lorry" in words(lorry.sel(lorries=0.125))
    assert fl.sweep(fl.theory.predict, LORRIES, grid, store="points").identical(swept)
    longer = LORRIES.road.states | {"lorry": LORRIES.road.states["lorry"] | {"size": 2.1}}
    other = LORRIES.replace(road=fl.Road(longer, LORRIES.road.moves, LORRIES.road.parameters))
    assert fl.sweep(fl.theory.predict, other, grid, store="points").slowdown[1] > swept.slowdown[1]


@unwarned
def test_shares_that_do_not_fit_together_are_failed_points():
    states = LORRIES.road.states | {"bus": {"lanes": [1], "share": "buses"}}
    model = LORRIES.replace(road=fl.Road(states, LORRIES.road.moves, {"lorries": 0, "buses": 0}))
    grid = {"lorries": [0, 0.625], "buses": [0, 0.625]}
    for _ in range(2):  # the second time, from the store
        swept = fl.sweep(fl.theory.dispersion, model, grid, modes=1, store="points")
        assert swept.point_status.values.tolist() == [["ok", "ok"], ["ok", "failed"]]
    assert "add up to 1.25" in swept.point_reason.values[1, 1]


@unwarned
@pytest.mark.slow
def test_a_road_travels_to_dask(client):
    job = fl.particles.simulate, LORRIES, {"lorries": [0, 0.125]}
    options = {"duration": 5, "seed": 1}
    assert fl.sweep(*job, **options, executor=client).identical(fl.sweep(*job, **options))


def test_physical_units_take_their_lanes_from_the_road():
    road = reference_road("uneven")
    model = UNITS.model(road=road, density_per_km=20, busier=3)
    assert (model.vehicles, model.lanes, model.busier) == (180, 3, 3)
    assert model.rate == pytest.approx(30 * 3 / (2 * np.pi * 120))
    Path("uneven.toml").write_text(str(road))
    line = "predict --road uneven.toml --length-km 3 --free-speed-kmh 120 --density-per-km 20"
    assert fl.Model(**printed(f"{line} --set busier=3")["model"]) == model
    with pytest.raises(fl.InputError, match="Did you mean 'busier'"):
        UNITS.model(road=road, busyer=3)


@unwarned
def test_a_road_without_rate_is_never_given_one():
    result = UNITS.convert(fl.theory.predict(UNITS.model(road=fl.Road.load("own.toml"))))
    assert "changes an hour" not in words(result) and "slowdown = 2" in words(result)
    assert "slowdown = 2 km/h" not in words(result).partition("left out")[0]
    for _ in range(2):
        invoke("predict --road own.toml --length-km 3 --free-speed-kmh 120 --out r.csv")
    first = rows("r.csv")[0]
    assert first["slowdown"] == "2.0" and not {"rate", "changes_per_hour"} & set(first)


def test_csv_names_the_states_and_tells_roads_apart():
    for _ in range(2):
        invoke(f"sweep predict {FLAGS} --set lorries=0.125,0.25 --out r.csv")
    shares = {
        (row["lorries"], row["state_name"]): float(row["value"])
        for row in rows("r.csv")
        if row["quantity"] == "state_share"
    }
    assert shares["0.125", "inner"] == pytest.approx(REFERENCE["lna_share_first_state"], abs=1e-6)
    assert shares["0.25", "lorry"] == pytest.approx(0.25)
    Path("lorries.toml").write_text(Path("lorries.toml").read_text().replace("0.7", "0.6"))
    line = f"sweep predict {FLAGS} --set lorries=0.125,0.25 --out"
    assert not invoke(f"{line} r.csv", 2).stdout
    invoke(f"{line} other.csv")
    assert rows("other.csv")[0]["road"] != rows("r.csv")[0]["road"]


def test_joined_runs_are_read_by_the_roads_parameter():
    runs = [fl.theory.predict(LORRIES.replace(lorries=share), modes=1) for share in (0.125, 0.25)]
    joined = xr.concat(runs, xr.DataArray([0.125, 0.25], dims="lorries"))
    assert "lorries = 0.25" in words(joined.sel(lorries=0.25))
    unlabelled = words(xr.concat(runs, "run").isel(run=1))
    assert "not that of these numbers" in unlabelled and "lorries = 0.125" not in unlabelled


def test_a_saved_declared_road_opens_with_its_model():
    result = fl.load(DATA / "format1/declared.nc")
    assert fl.Model(**json.loads(result.attrs["model"])) == LORRIES.replace(vehicles=16, beta=1)
    shown = float(re.search(r"lorry (\S+) \+/-", words(result))[1])
    assert shown == pytest.approx(result.state_velocity[2].item(), abs=1e-3)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/roads/*.toml")), ids=lambda p: p.stem)
def test_the_example_roads_run_and_are_those_of_the_guide(path):
    assert np.isfinite(printed(f"predict --road {path} --m 4")["slowdown"])
    guide, text = (p.read_text(encoding="utf-8") for p in (ROOT / "docs/own_road.md", path))
    assert path.name in guide
    assert text in guide or f"# {path.name}" not in guide
