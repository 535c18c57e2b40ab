"""Flags and study files take what people type, and a number means what its writer meant."""

import json
import math
from pathlib import Path

import pytest
from support import invoke, unwarned

import fluctlanes as fl
from fluctlanes.cli import options, study_file

pytestmark = pytest.mark.usefixtures("empty_folder")
FLAGS = options.MODEL | options.SOLVER


def read(name, text):
    option = options.swept(FLAGS[name]) if options.can_sweep(name) else FLAGS[name]
    return option.read(name, text)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("alpha", "pi/25", math.pi / 25),
        ("alpha", "2π / 50", math.pi / 25),
        ("alpha", "1/(2*PI)", 1 / (2 * math.pi)),
        ("rate", "10^-3", 0.001),
        ("rate", "1/2,sqrt(4)", [0.5, 2]),
        ("rate", "log:1/4:2**2:3", [0.25, 1, 4]),
        ("vehicles", "0.07*100", 7),
        ("seed", "1_234_567_890_123_456_789", 1234567890123456789),
        ("tolerance", "5%", 0.05),
        ("tolerance", "0.05", 0.05),
        ("precision", "0.7 %", 0.007),
        ("precision", "log:1%:0.01%:3", [0.01, 0.001, 0.0001]),
        ("lane_bias", "-30%,0,30%", [-0.3, 0, 0.3]),
        ("lane_bias", "−0.5,0.5", [-0.5, 0.5]),
        ("speed_step", "lin:-0.3:0.4:8", [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4]),
        ("speed_step", "log:-1:-0.01:3", [-1, -0.1, -0.01]),
        ("modes", "log:10:100:3", [10, 32, 100]),
        ("lags", "0,5", [0, 5]),
        ("lags", "AUTO", "auto"),
        ("distances", "lin:0:1:3,2", [0, 0.5, 1, 2]),
        ("methods", "Theory, Linear-SDE", ["theory", "linear_sde"]),
        ("method", "EXACT", "exact"),
        ("initial", "Random", "random"),
        ("initial", "Run.nc", "Run.nc"),
    ],
)
def test_what_people_type(name, text, expected):
    assert read(name, text) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("tolerance", "5", "would mean 500%. For 5%, write 5% or 0.05"),
        ("precision", "1", "would mean 100%"),
        ("precision", "0.5,1%", "after each"),
        ("precision", "0,5%", "decimal comma"),
        ("lane_bias", "-0,5", "decimal comma"),
        ("speed_step", "0.1-0.3", "range is written"),
        ("speed_step", "log:-1:1:3", "cannot reach 0"),
        ("alpha", "1/2pi", "brackets"),
        ("dt", "10%", "no percentage"),
        ("vehicles", "1.000", "thousands"),
        ("seed", "2**60+1", "digits"),
        ("times", "0,05", "decimal comma"),
        *(
            ("rate", text, "one number")
            for text in ("1/0", "9**9**9", "1<2", "s**0", "True", "open('made', 'w')", "1 000", "")
        ),
    ],
)
def test_what_could_be_misread_is_refused(name, text, message):
    with pytest.raises(fl.InputError, match=message):
        read(name, text)
    assert not Path("made").exists()


@unwarned
def test_names_in_any_case_and_the_papers_symbols():
    line = "PREDICT --N 50 --L=3 --Lambda 1/2 --kernel Gaussian --lane_bias -10% --lags --JSON"
    document = json.loads(invoke(line).stdout)
    model = fl.Model(50, 3, 0.5, kernel="gaussian", lane_bias=-0.1)
    assert fl.Model(**document["model"]) == model
    assert document["lag"] == fl.theory.predict(model, lags="auto").lag.values.tolist()
    for flag in ("--M", "--n"):
        assert "could mean two things" in invoke(f"predict {flag} 4", 2).stderr


def study(text):
    Path("a.toml").write_text(text, encoding="utf-8")
    return study_file.read("a.toml")


def test_a_study_takes_the_same():
    found = study(
        'Solver = "Validate"\n[Model]\nN = "2*50"\nalpha = "pi/25"\n[GRID]\nlambda = ["1/2", 2]\n'
        'speed-step = [-0.1, "10%"]\nprecision = "1%,2%"\n[options]\nTolerance = "5%"\n'
        'lags = [0, "1/4"]\ndistances = true\nmethods = ["Theory"]\n'
    )
    assert found.solver == "validate"
    assert found.parameters == {
        "vehicles": 100,
        "alpha": math.pi / 25,
        "rate": [0.5, 2],
        "speed_step": [-0.1, 0.1],
        "precision": [0.01, 0.02],
    }
    assert found.options == {
        "tolerance": 0.05,
        "lags": [0, 0.25],
        "distances": True,
        "methods": ["theory"],
    }


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("[options]\ntolerance = 5", "would mean 500%"),
        ("[options]\ntolerance = 5%", "need quotes"),
        ("alpha = pi/25", "need quotes"),
        ("lambda = [3]", "given twice"),
        ("M = [3]", "two things"),
        ("dt = [1]\n[options]\ndt = 1", r"both \[options\] and \[grid\]"),
        ("[options]\ndt = [1, 2]", r"from \[options\] to \[grid\]"),
    ],
)
def test_a_study_refuses_the_same(lines, message):
    with pytest.raises(fl.InputError, match=message):
        study(f'solver = "validate"\n[grid]\nrate = [1, 2]\n{lines}\n')


@pytest.mark.parametrize("quotes", ['""', "''", "“”", "‘’", "„“", '"”'])
def test_a_path_is_never_rewritten(quotes):
    name = "today’s\xa0runs/λ −1 #2.nc"
    top = f"solver = “predict”  # it’s the first's\nout =\xa0{name.join(quotes)}"
    found = study(f"{top}\n[grid]\nspeed_step = [−0.1]")
    assert (found.paths, found.parameters) == ({"out": name}, {"speed_step": [-0.1]})


def test_a_remark_in_a_list_of_kernels_holds_no_kernel():
    text = "gaussian,  # wide, (and smooth\nexp(-s)  # near, and\n+ exp(-s/4)"
    assert read("kernel", text) == ["gaussian", "exp(-s) + exp(-s/4)"]


@pytest.mark.parametrize("command", [["predict"], ["sweep", "predict", "--m", "1,2"]])
def test_a_term_lost_in_a_remark_is_pointed_out(command):
    done = invoke([*command, "--kernel", "exp(-s) # near + exp(-s/4)"])
    assert done.stderr.count("comes after a #") == 1
