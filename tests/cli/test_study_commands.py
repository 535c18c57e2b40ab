"""The commands sweep and run, study files, and CSV."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support import invoke

import fluctlanes as fl
from fluctlanes.cli import study_file
from fluctlanes.cli.values import values

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
STUDY = """\
# Étude: débit à deux voies
solver = "predict"

[model]
vehicles = 1000

[grid]
rate = [0.5, "log:1:100:3"]
kernel = ["exponential", "Max(1 - s, 0)"]

[options]
modes = 2
"""
READ = (
    "predict",
    {"vehicles": 1000, "rate": [0.5, 1, 10, 100], "kernel": ["exponential", "Max(1 - s, 0)"]},
    {"modes": 2},
    {},
    {},
)

pytestmark = pytest.mark.usefixtures("empty_folder")


def rows(name):
    with open(name, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("rate", "2", 2),
        ("rate", "2,", [2]),
        ("rate", "1,10", [1, 10]),
        ("rate", "0,1,10", [0, 1, 10]),
        ("rate", "0,0.5,0.05", [0, 0.5, 0.05]),
        ("rate", "0.0,5", [0, 5]),
        ("rate", "0, 5", [0, 5]),
        ("rate", "lin:0:0.4:5", [0, 0.1, 0.2, 0.3, 0.4]),
        ("rate", "0,log:1e-2:10:4", [0, 0.01, 0.1, 1, 10]),
        ("vehicles", "log:10:100:3", [10, 32, 100]),
        ("lanes", "lin:1:3:9", [1, 2, 3]),
        ("kernel", "Max(1-s, 0)", "Max(1-s, 0)"),
        ("kernel", "gaussian, Max(1-s, 0)", ["gaussian", "Max(1-s, 0)"]),
    ],
)
def test_lists_and_ranges(name, text, expected):
    assert values(name, text) == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("predict --rate 0,5", "decimal comma"),
        ("predict --rate 0,1,0,5", "decimal comma"),
        ("predict --rate '1,5;2,5'", "decimal comma"),
        ("predict --rate log:0,1:10:5", "decimal comma"),
        ("predict --vehicles 1,000", "thousands"),
        ("predict --rate 1:10:5", "lin:FIRST:LAST:COUNT"),
        ("predict --rate log:0:10:5", "cannot reach 0"),
        ("predict --rate lin:1:2:1e9", "from 2 to 100,000"),
        ("predict --rate 1,,2", "must be one number"),
        ("predict --rate 1", "nothing to sweep"),
        ("predict --rate 1,2 --duration 5", "no option 'duration'"),
        ("predict --m 1,2 --alpha 1", "only one"),
        ("partcles --rate 1,2", "Did you mean 'particles'"),
        ("predict --rate 1,2 --out .", "is a folder"),
        ("predict --rate 1,2 --wide --out r.nc", "shapes a CSV"),
        ("dispersion --rate 1,2 --wide --out r.csv", "gives nothing else"),
        ("particles --rate 1,2 --plot r.gif", "one run"),
    ],
)
def test_bad_flags(flags, message):
    assert message in invoke(f"sweep {flags}", 2).stderr


def test_a_scheduler_needs_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "extra 'dask'" in invoke("sweep predict --rate 1,2 --scheduler nowhere", 2).stderr


def test_the_table_has_a_row_for_each_point():
    done = invoke("sweep predict --rate 1,2 --kernel 'exponential,s**2*exp(-s)'")
    expected = fl.theory.predict(fl.Model(rate=2))
    table = [line.split() for line in done.stdout.split("\n\n")[1].splitlines()[2:]]
    numbers = [f"{expected[name]:.7f}" for name in ("velocity", "slowdown", "refined_slowdown")]
    assert table[2] == ["2", "exponential", *numbers, "ok"]
    assert table[0][-1] == "ok" and table[1][-3:] == ["-", "-", "failed"]
    assert "unstable" in done.stderr


@pytest.mark.parametrize(
    ("flags", "heading"),
    [
        ("dispersion", "growth rate"),
        ("moments --times 2,1", "slow-down at time 2"),
        ("moments --correlations", "spectrum of lane 0"),
        ("spde --no-noise --modes 4 --duration 0.1 --initial 2+cos(x)", "velocity"),
        ("validate --precision 0.2 --methods theory --seed 1", "verdict"),
    ],
)
def test_every_solver_has_a_table_and_csv(flags, heading):
    assert heading in invoke(f"sweep {flags} --vehicles 12 --lanes 2,3 --out r.csv").stdout
    assert {row["lanes"] for row in rows("r.csv")} == {"2", "3"}


def test_a_sweep_with_no_result_at_all_fails():
    invoke("sweep predict --kernel s**2*exp(-s) --rate 1,2 --out r.csv", 1)
    assert [row["point_status"] for row in rows("r.csv")] == ["failed", "failed"]


def test_csv_holds_every_number_once_and_no_padding():
    command = "sweep particles --vehicles 12 --lanes 2,3 --duration 80 --seed 1 --out r."
    invoke(command + "nc")
    invoke(command + "csv")
    result, table = fl.load("r.nc"), rows("r.csv")
    places = set()
    for row in table:
        name = row["quantity"]
        place = {dim: int(row[dim]) for dim in ("lanes", "lane", "other_lane", "k") if row[dim]}
        assert float(row["value"]) == result[name].sel(place)
        if name not in ("equispaced_velocity", "uniform_slowdown"):
            assert float(row["stderr"]) == result[f"{name}_stderr"].sel(place)
        places.add((name, *place.values()))
    spectra, covariances = 2 * 4 + 3 * 3, 2 * 2 * 4 + 3 * 3 * 3
    assert len(places) == len(table) == 2 * 5 + 3 * (2 + 3) + spectra + 2 * covariances


def test_wide_csv_has_a_row_for_each_point():
    command = "sweep particles --vehicles 12 --lanes 2,3 --rate 1,2 --duration 9 --seed 1 --out r."
    invoke(command + "nc")
    for _ in range(2):
        invoke(command + "csv --wide")
    result, table = fl.load("r.nc"), rows("r.csv")
    assert len(table) == 4
    for row in table:
        point = result.sel(lanes=int(row["lanes"]), rate=float(row["rate"]))
        assert float(row["slowdown"]) == point.slowdown
        assert float(row["lane_velocity_1_stderr"]) == point.lane_velocity_stderr.sel(lane=1)
        assert (row["lane_share_2"] == "") == (row["lanes"] == "2")
    assert not invoke(command + "csv", 2).stdout  # the other shape is another file


def test_a_study_gives_wide_csv_with_a_row_for_each_time():
    top = 'solver = "moments"\nout = "r.csv"\nwide = true\n'
    Path("a.toml").write_text(f"{top}[grid]\nrate = [1, 2]\n[options]\ntimes = [0, 0.1]")
    invoke("run a.toml")
    found = {(row["rate"], row["time"]): float(row["slowdown"]) for row in rows("r.csv")}
    assert len(found) == 4 and found["1.0", "0.1"] == pytest.approx(0.0334790, abs=1e-7)


def test_csv_names_the_swept_options_and_the_edges_of_bins():
    invoke("sweep predict --modes 1,2 --distances 0,0.5,pi --out r.csv")
    table = [row for row in rows("r.csv") if row["quantity"] == "pair_correlation"]
    places = {(row["modes"], row["distance_low"], row["distance_high"]) for row in table}
    assert places == {(m, *edges) for m in "12" for edges in (("0.0", "0.5"), ("0.5", str(np.pi)))}


@pytest.mark.parametrize("command", ["predict --kernel ", "sweep predict --kernel gaussian,"])
def test_a_spreadsheet_computes_no_kernel(command):
    for _ in range(2):
        invoke(f"{command}+exp(-s) --modes 0 --out r.csv")
    assert rows("r.csv")[-1]["kernel"] == "(+exp(-s))"


def test_a_spreadsheet_rounds_no_seed():
    line = f"sweep particles --vehicles 12 --rate lin:1:2:4 --duration 1 --seed {10**20 + 1}"
    for _ in range(2):
        invoke(f"{line} --modes 0 --out r.csv")
    for row in rows("r.csv"):
        assert len(row["point_seed"]) <= 15
        assert not row["seed"].isdigit() and int(row["seed"]) == 10**20 + 1


def test_csv_of_one_model():
    invoke("predict --modes 3 --out r.CSV")
    spectrum = [float(row["value"]) for row in rows("r.CSV") if row["quantity"] == "spectrum"]
    assert spectrum == fl.theory.predict(fl.Model(), modes=3).spectrum.values.ravel().tolist()


@pytest.mark.parametrize("name", ["r.csv", "r.nc"])
@pytest.mark.parametrize("command", ["predict --rate ", "sweep predict --rate 3,"])
def test_a_different_result_is_replaced_only_by_force(command, name):
    invoke(f"{command}1 --out {name}")
    invoke(f"{command}1 --out {name}")
    before = Path(name).read_bytes()
    assert "--force" in invoke(f"{command}2 --out {name}", 2).stderr
    assert Path(name).read_bytes() == before
    invoke(f"{command}2 --out {name} --force")
    assert Path(name).read_bytes() != before


def test_foreign_and_edited_csv_files_are_kept():
    Path("mine.csv").write_text("a,b\n1,2\n")
    assert not invoke("predict --out mine.csv", 2).stdout
    invoke("predict --out r.csv")
    edited = Path("r.csv").read_text() + "a note\n"
    Path("r.csv").write_text(edited)
    assert "saved as r-1.csv" in invoke("predict --out r.csv", 2).stderr
    assert Path("r.csv").read_text() == edited


def test_a_study_is_the_same_sweep_and_its_paths_start_from_its_folder():
    Path("study").mkdir()
    Path("study/a.toml").write_text('store = "points"\nout = "r.nc"\n' + STUDY, encoding="utf-8")
    printed = json.loads(invoke("run study/a.toml --json").stdout)
    grid = {name: READ[1][name] for name in ("rate", "kernel")}
    expected = fl.sweep(fl.theory.predict, fl.Model(1000), grid, modes=2)
    assert fl.load("study/r.nc").equals(expected)
    np.testing.assert_array_equal(printed["slowdown"], expected.slowdown)
    assert len(list(Path("study/points").glob("*.nc"))) == 8


@pytest.mark.parametrize(
    "content",
    [
        *(STUDY.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        STUDY.replace("\n", "\r\n").encode(),
        STUDY.replace("\n", "\r").encode(),
        STUDY.replace("1000", "1e3").encode(),
        STUDY.replace("1000", '"1000"').encode(),
        STUDY.replace('"predict"', "“predict”").replace(" = ", "\xa0= ").encode(),
    ],
    ids=range(10),
)
def test_files_as_people_save_them(content):
    Path("a.toml").write_bytes(content)
    assert study_file.read("a.toml") == READ


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vehicles", "vehicels", "Did you mean 'vehicles'"),
        ("[options]", "[option]", "Did you mean 'options'"),
        ("vehicles = 1000", "duration = 5", "belongs under [options]"),
        ("modes = 2", 'out = "r.nc"', "top of the file"),
        ("vehicles = 1000", "m = 1,5", "line 5, 'm = 1,5'"),
        ("vehicles = 1000", "m = 1,5", "decimal comma"),
        ("vehicles = 1000", 'm = "1,5"', "decimal comma"),
        ('[0.5, "log:1:100:3"]', "[0,5]", "decimal comma"),
        ('[0.5, "log:1:100:3"]', "[1,5, 2,5]", "decimal comma"),
        ('[0.5, "log:1:100:3"]', '["1,5"]', "decimal comma"),
        ('[0.5, "log:1:100:3"]', "[]", "one or more values"),
        ("vehicles = 1000", "rate = 1", "both [model] and [grid]"),
        ("1000", "[10, 20]", "move it from [model] to [grid]"),
        ("1000", "true", "vehicles is True"),
        ("modes = 2", "modes = 2026-01-01", "modes is datetime"),
        ('"predict"', "predict", "needs quotes"),
        ('"predict"', "[1]", "solver is [1]"),
        ('solver = "predict"', "", "no solver"),
        ('"predict"', '"predict"\nstore = "C:\\runs"', "written with /"),
        ("# ", "\0\0\0\1", "not a study"),
    ],
)
def test_bad_studies(old, new, message):
    Path("a.toml").write_text(STUDY.replace(old, new), encoding="utf-8")
    assert message in invoke("run a.toml", 2).stderr


def test_a_missing_study():
    assert "Cannot read none.toml" in invoke("run none.toml", 2).stderr


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(p, marks=() if p.stem in ("kernels", "keep_in") else pytest.mark.slow)
        for p in EXAMPLES
    ],
    ids=lambda path: path.stem,
)
def test_the_examples_run_cleanly(path):
    printed = json.loads(invoke(["run", str(path), "--json"]).stdout)
    assert set(np.ravel(printed["point_status"])) == {"ok"}
    assert printed["warnings"] == []
