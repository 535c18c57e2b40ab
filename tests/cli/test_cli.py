import json
import os
import re
import subprocess
import sys

import pytest
from support import invoke

import fluctlanes as fl
from fluctlanes.cli import app

pytestmark = pytest.mark.usefixtures("empty_folder")


def test_validate_prints_a_table_and_writes_its_files(tmp_path):
    line = "validate --m 4 --seed 1 --precision 0.01 --out results --details"
    text = " ".join(invoke(line).stdout.split())
    result = fl.load("results/validation.nc")
    assert f"theory {float(result.velocity[0]):.7f} 0.0245733" in text
    for words in ("within the 5% tolerance", "linearising", "up to k =", "Cross-mode"):
        assert words in text
    assert (tmp_path / "results/validation.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "results/validation.pdf").read_bytes().startswith(b"%PDF")
    assert "--force" in invoke(line.replace("--seed 1", "--seed 2"), 2).stderr


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("predict --vehicles 1e2", "0.0700970"),
        ("moments --times 0,0.1", "0.0334790"),
        ("moments --cutoff 124 --plot matrix.png", "0.0035116"),
        ("particles --seed 1 --check-step", "Bias from the time step"),
        ("spde --linear --seed 1 --duration 20 --check-cutoff", "half the cutoff"),
        ("spde --no-noise --initial 2+0*cos(x) --duration 0.1 --plot flow.pdf", "0.5225352"),
    ],
)
def test_commands(line, expected):
    assert expected in invoke(line).stdout


def test_json_is_the_result_and_warnings_stay_off_it():
    outcome = invoke("particles --duration 1 --seed 100000000000000000001 --json --out run.nc")
    document, result = json.loads(outcome.stdout), fl.load("run.nc")
    assert document["slowdown"] == float(result.slowdown)
    assert document["spectrum"] == result.spectrum.values.tolist()
    assert document["options"]["seed"] == 100000000000000000001
    assert "too short" in outcome.stderr
    assert (
        json.loads(invoke("particles --duration 1 --initial run.nc --json").stdout)["options"][
            "burn_in"
        ]
        == 0
    )


def test_reruns_lose_nothing():
    line = "particles --duration 20 --seed 1 --out run.nc"
    invoke(line)
    first = fl.load("run.nc")
    invoke(line)
    invoke(line.replace("--seed 1", ""), 2)
    # Only the finished run shows that a new duration gives another result.
    assert "saved as run-1.nc" in invoke(line.replace("20", "30"), 2).stderr
    assert fl.load("run.nc").identical(first)
    invoke(line + " --rate 2 --force")
    assert fl.load("run.nc").slowdown > first.slowdown


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("predict --rate -1", 2, "rate is -1"),
        ("predict --rate 0,5", 2, "decimal comma"),
        ("predict --beta nan", 2, "beta is nan"),
        ("predict --m 1 --alpha 1", 2, "only one"),
        ("predict --kernel 9**9**9", 2, "tower"),
        ("predict --kernel s**2*exp(-s)", 1, "unstable"),
        ("particles --initial missing.nc", 2, "does not exist"),
        ("particles --duration 1e9 --out /dev/null/run.nc", 2, "Cannot write"),
        ("spde --initial 2+cos(y)", 2, "'y' is unknown"),
        ("moments --correlations --plot matrix.gif", 2, ".png, .pdf or .svg"),
        ("predict --plot theory.jpg", 2, ".png, .pdf, .svg or .gif"),
        ("predict --out run.png", 2, "End it in .nc"),
        ("validate --methods partciles", 2, "Did you mean"),
    ],
)
def test_errors_are_plain(line, code, words):
    outcome = invoke(line, code)
    assert words in outcome.stderr
    assert not outcome.stdout


def test_a_picture_elsewhere_is_not_replaced(tmp_path):
    line = "moments --vehicles 8 --correlations --out run.nc"
    invoke(line)
    (tmp_path / "other").mkdir()
    (tmp_path / "other/run.png").write_text("mine")
    assert "--force" in invoke(f"{line} --plot other/run.png", 2).stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_result_that_cannot_be_printed_is_still_saved(tmp_path):
    command = [sys.executable, "-m", "fluctlanes", "predict", "--out", "run.nc"]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, check=False)
    assert done.returncode == 1
    assert done.stderr.startswith(b"Saved run.nc\nError: Cannot print")
    assert (tmp_path / "run.nc").exists()


def test_ctrl_c_saves_an_incomplete_result(interrupt_after):
    interrupt_after(turns=3)
    assert "incomplete" in invoke("particles --duration 1e7 --out run.nc", 130).stderr
    assert fl.load("run.nc").attrs["complete"] == 0


def test_an_ascii_locale_prints_the_same_text():
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    lines = [
        "validate --vehicles 12 --precision 0.2 --methods theory --seed 1",
        "sweep predict --rate 1,2",
    ]
    lines += ["predict --change-time 0.1 --lags", "predict --length-km 3 --free-speed-kmh 110"]
    code = f"""if True:
        import contextlib, sys
        from fluctlanes.cli import main
        for line in {lines}:
            sys.argv[1:] = line.split()
            with contextlib.suppress(SystemExit):
                main()"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, env=environment)
    expected = "".join(invoke(line).stdout for line in lines)
    assert done.stdout.decode("ascii").split() == expected.split()
    assert not re.search(rb"\\[xu]|Traceback", done.stderr)


def test_help_is_in_ascii():
    for command in app.registered_commands:
        assert invoke([command.name, "--help"]).stdout.isascii()


def test_a_closed_pipe_is_no_error(tmp_path):
    command = [sys.executable, "-m", "fluctlanes", "predict", "--out", "run.nc"]
    read, write = os.pipe()
    os.close(read)
    done = subprocess.run(command, stdout=write, stderr=subprocess.PIPE, check=False)
    os.close(write)
    assert (done.returncode, done.stderr) == (0, b"Saved run.nc\n")
    assert (tmp_path / "run.nc").exists()
