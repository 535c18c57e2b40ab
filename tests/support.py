"""Reference values and slow, plain implementations to test against."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import fluctlanes as fl
from fluctlanes.cli import app
from fluctlanes.model import rules

DATA = Path(__file__).parent / "data"
SHAPES = {
    "exponential": lambda s: np.exp(-s),
    "exp(-s)": lambda s: np.exp(-s),
    "gaussian": lambda s: np.sqrt(2 / np.pi) * np.exp(-(s**2) / 2),
    "triangular": lambda s: 2 * np.maximum(1 - s, 0),
    "(1+s)**-4": lambda s: 3 / (1 + s) ** 4,
    "s*exp(-s)": lambda s: s * np.exp(-s),
    "(s+0.2)*exp(-s)": lambda s: (s + 0.2) * np.exp(-s) / 1.2,
}
unwarned = pytest.mark.filterwarnings("ignore::fluctlanes.AccuracyWarning")


def invoke(command, code=0):
    done = CliRunner().invoke(app, command, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def rows(name):
    with (DATA / name).open() as file:
        return [
            {k: v if k in ("kernel", "lane") else float(v) for k, v in row.items()}
            for row in csv.DictReader(file)
        ]


def slowdown_cases():
    """Each reference model, with its rows: the road's and any lanes'."""
    cases = {}
    for row in rows("slowdown.csv"):
        names = ("vehicles", "lanes", "rate", "beta", "alpha", "kernel")
        cases.setdefault(fl.Model(**{name: row[name] for name in names}), []).append(row)
    return list(cases.items())


def road_cases():
    """Each reference road, with its row."""
    return [(fl.Model(**dict(list(row.items())[:9])), row) for row in rows("roads.csv")]


def spectrum_columns(m):
    chosen = [row for row in rows("spectrum.csv") if row["m"] == m]
    columns = {name: np.array([row[name] for row in chosen]) for name in chosen[0]}
    return columns | {"k": columns["k"].astype(int)}


def label(value):
    if isinstance(value, fl.Model):
        name = f"{value.kernel}-N{value.vehicles}-L{value.lanes}-r{value.rate:g}-m{value.m:.3g}"
        return name + "".join(f"-{key}{v:g}" for key, v in rules(value).items())
    return None if isinstance(value, str | int | float) else ""


def slowdown_of(result, lane):
    name, part = (
        ("slowdown", result) if lane == "all" else ("lane_slowdown", result.sel(lane=int(lane)))
    )
    return float(part[name]), float(part.get(f"{name}_stderr", 0))


def options(result):
    return json.loads(result.attrs["options"])


def assert_agrees(value, stderr, expected, expected_stderr=0.0, slack=0.0, power=0.05):
    """Within four combined errors plus `slack`, and sharp enough to notice an error of `power`."""
    value, stderr, expected = np.asarray(value), np.asarray(stderr), np.asarray(expected)
    allowed = 4 * np.hypot(stderr, np.asarray(expected_stderr)) + slack * np.abs(expected)
    assert np.all(allowed < power * np.abs(expected).max()), "too noisy to test anything"
    excess = np.abs(value - expected) - allowed
    worst = [a.flat[excess.argmax()] for a in np.broadcast_arrays(value, stderr, expected)]
    assert np.all(excess <= 0), "{} +/- {} against {}".format(*worst)


def pair_speeds(model, x, lane, laps=200):
    """Every vehicle's speed, by the O(N²) sum over pairs and laps."""
    gaps = (x[None, :] - x[:, None]) % (2 * np.pi)
    np.fill_diagonal(gaps, 2 * np.pi)
    gaps = gaps[..., None] + 2 * np.pi * np.arange(laps)
    kernel = model.beta / model.alpha * SHAPES[model.kernel](gaps / model.alpha).sum(-1)
    return 1 - (kernel * (lane[:, None] == lane[None, :])).sum(1) / model.vehicles


def ring_distance(x, y):
    return np.abs((np.asarray(x) - y + np.pi) % (2 * np.pi) - np.pi)


def fitted_order(steps, errors):
    return np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0]
