"""The default report is short, and opens with the answer."""

import math
import re

import pytest
import xarray as xr
from support import DATA, unwarned

import fluctlanes as fl
from fluctlanes.validation.words import verdict_sentence

OLD = {path.stem: path for path in (DATA / "format1").glob("*.nc")}


def words(result, **options):
    return " ".join(fl.report(result, **options).split())


@pytest.mark.parametrize(
    ("error", "stderr", "expected"),
    [
        (0.072, 0.001, "is 7.2% +/- 0.1% too high here: outside the 5% tolerance."),
        (-0.01, 0.0002, "is 1.00% +/- 0.02% too low here: within the 5% tolerance."),
        (0.049, 0.002, "undecided, since"),
        (-1.3, 0.01, "wrong sign here, an error of -130.0% +/- 1.0%: outside"),
        (0, 0, "exact here: within"),
        (math.inf, math.nan, "is not zero here, but the vehicles' is: outside"),
        (math.nan, math.nan, "needs both"),
    ],
)
def test_the_verdict_in_a_sentence(error, stderr, expected):
    assert expected in verdict_sentence(error, stderr, 0.05)


@pytest.fixture(scope="module")
def validation():
    return fl.validate(fl.Model(20), methods=[], precision=0.02, seed=1)


def test_a_validation_opens_with_its_verdict(validation):
    lines = fl.report(validation).splitlines()
    shown = float(lines[0].removeprefix("The linear theory is ").partition("%")[0])
    assert shown == pytest.approx(100 * validation.lna_error.item(), abs=0.05)
    assert "too high here: outside the 5%" in lines[0] and len(lines) <= 14
    refined = next(line for line in lines if line.startswith("refined theory")).split()
    assert float(refined[2]) == pytest.approx(validation.refined_slowdown.item(), abs=1e-7)
    assert float(refined[3][:-1]) == pytest.approx(100 * validation.refined_error.item(), abs=0.05)
    assert "spectrum" not in words(validation) and "spectrum" in words(validation, details=True)
    assert words(validation, details=True).startswith(lines[0])


@pytest.mark.parametrize("name", ["predict", "dispersion", "particles", "spde", "validate"])
def test_every_report_is_short_and_has_no_spectrum(name):
    report = fl.report(fl.load(OLD[name]), warnings=False)
    assert len(report.splitlines()) <= 16 and "spectrum" not in report


def test_a_road_can_be_found_on_the_validity_map_in_any_units():
    units = fl.Units(3, 110)
    model = units.model(changes_per_hour=300, look_ahead_m=80)
    y = 8 * math.pi * model.rate * model.alpha / model.beta
    result = fl.theory.predict(model, modes=0)
    for each in (result, units.convert(result)):
        assert f"m = 2, scaled rate y = {y:.2g}." in words(each)


def test_the_scaled_rate_is_the_roads_own():
    states = {"a": {"lanes": [0]}, "b": {"lanes": [1]}}
    moves = [{"from": a, "to": b, "rate": "3 * rate"} for a, b in ("ab", "ba")]
    assert "y = 1.6." in words(fl.theory.predict(fl.Model(road=fl.Road(states, moves))))
    assert "y =" not in words(fl.theory.predict(fl.Model(change_time=0.1)))


@unwarned
def test_an_unstable_road_is_called_so():
    result = fl.theory.dispersion(fl.Model(kernel="s**2*exp(-s)"))
    fastest = result.growth_rate.max("lane_mode").idxmax("k")
    assert words(result).startswith(f"Uniform flow is unstable: the wave k = {fastest:.0f} grows")


def test_a_sweep_says_between_which_values_the_verdict_changes(validation):
    rates = xr.DataArray([10.0, 1.0, 0.1, 3.0], dims="rate")
    swept = xr.concat([validation] * 4, rates)
    swept["verdict"] = ("rate", ["outside", "within", "within", "undecided"])
    text = words(swept)
    assert "within the 5% tolerance at 2 of 4 points, outside at 1, and undecided at 1" in text
    assert "from within to outside between rate = 1 and rate = 10." in text
    assert f" 0.1 {8 * math.pi * 0.1 * fl.Model(20).alpha / 6:.2g} " in text
    shown = float(re.search(r"\+([\d.]+)% \+/-", text)[1])
    assert shown == pytest.approx(100 * validation.lna_error.item(), abs=0.05)
    assert "verdict changes" not in words(swept.isel(rate=[1, 2]))
