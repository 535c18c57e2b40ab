"""What the solvers' commands write, and what a continued run keeps."""

import csv
import json
import re
from pathlib import Path

import pytest
from PIL import Image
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


def test_an_svg_is_drawn_again_beside_its_data():
    for _ in range(2):
        invoke("dispersion --modes 2 --out r.nc --plot r.svg")
    assert "<svg" in Path("r.svg").read_text(encoding="utf-8")


def test_a_run_for_a_picture_shows_no_error_bars_and_so_does_not_warn_of_them():
    line = "particles --vehicles 12 --duration 0.2 --save-every 0.1 --modes 0 --plot"
    done = invoke(f"{line} run.gif")
    assert done.stderr == "Saved run.gif\n" and "+/-" not in done.stdout
    with Image.open("run.gif") as animation:
        assert animation.n_frames == 3
    kept = invoke(f"{line} run.png --details")
    assert "too short" in kept.stderr and "+/-" in kept.stdout


@pytest.mark.slow
@pytest.mark.parametrize("command", ["particles", "spde"])
def test_an_animation_needs_no_other_flag(command):
    assert "Warning" not in invoke(f"{command} --vehicles 12 --plot run.gif").stderr
    with Image.open("run.gif") as animation:
        assert animation.n_frames == 101


@pytest.mark.parametrize("command", ["particles --duration 60", "validate --methods theory"])
def test_cross_mode_correlations_are_in_the_details_only(command):
    line = f"{command} --vehicles 12 --seed 1 --correlations --out r.nc"
    text = " ".join(invoke(f"{line} --details").stdout.split())
    result = fl.load("r.nc")
    run = result.sel(level="particles") if "level" in result.coords else result
    strongest = float(run.mode_correlation.where(run["shift"] != 0).max())
    shown = re.search(r"partner [- ]+ particles (\S+)", text)[1]
    assert float(shown) == pytest.approx(strongest, abs=0.001)
    assert float(re.search(r"comb_order [- ]+ 0 (\S+)", text)[1]) == pytest.approx(
        float(run.comb_order[0]), abs=0.001
    )
    assert "comb" not in fl.report(result)
