"""What the solvers' commands write, and what a continued run keeps."""

import csv
import json
from pathlib import Path

import pytest
from support import invoke

import fluctlanes as fl

pytestmark = pytest.mark.usefixtures("empty_folder")


def test_validate_writes_the_file_that_was_named():
    line = "validate --vehicles 12 --precision 0.2 --methods theory --seed 1 --out"
    invoke(f"{line} res.csv")
    invoke(f"{line} res.nc")
    with open("res.csv", encoding="utf-8") as file:
        (row,) = (row for row in csv.DictReader(file) if row["quantity"] == "lna_error")
    assert float(row["value"]) == fl.load("res.nc").lna_error
    assert ".nc" in invoke(f"{line} res.png", 2).stderr
    assert sorted(path.name for path in Path().iterdir()) == ["res.csv", "res.nc"]


@pytest.mark.parametrize("command", ["dispersion", "moments --times 0,1"])
def test_a_command_draws_its_result(command):
    invoke(f"{command} --modes 3 --plot result.pdf")
    assert Path("result.pdf").read_bytes().startswith(b"%PDF")


def test_the_correlations_flags_reach_the_solver():
    line = "particles --vehicles 12 --duration 9 --lags 0,0.5 --distances --speeds --no-control"
    document = json.loads(invoke(f"{line} --json").stdout)
    assert document["lag"] == [0, 0.5] and not document["controlled"]
    assert {"pair_correlation", "headway_density", "speed_density"} <= set(document)


@pytest.mark.parametrize(
    ("first", "kept"),
    [
        ("particles --method exact", {"method": "exact"}),
        ("particles --length-km 3 --free-speed-kmh 110", {}),
        ("spde --linear --modes 2", {"linear": True, "modes": 2}),
    ],
)
def test_a_continued_run_keeps_what_no_flag_changes(first, kept):
    invoke(f"{first} --vehicles 12 --rate 3 --m 2 --duration 30 --seed 1 --out run.nc")
    again = f"{first.split()[0]} --initial run.nc --duration 30 --json"
    before, same = fl.load("run.nc").attrs, json.loads(invoke(again).stdout)
    assert same["model"] == json.loads(before["model"])
    assert same.get("units") == json.loads(before.get("units", "null"))
    assert same["options"].items() >= (kept | {"burn_in": 0}).items()
    changed = json.loads(invoke(f"{again} --rate 2").stdout)
    assert changed["model"] == same["model"] | {"rate": 2}
    assert any("rate" in note for note in changed["warnings"])
