"""The refined slow-down, against the particles and its three limits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_agrees, rows, unwarned

import fluctlanes as fl

pytestmark = unwarned


def predict(*arguments, **keywords):
    return fl.theory.predict(fl.Model(*arguments, **keywords), modes=0)


def test_the_default_model():
    assert float(predict().refined_slowdown) == pytest.approx(0.0645344, abs=1e-7)


def test_it_is_ten_times_nearer_to_the_particles_than_the_linear_theory():
    errors = []
    for row in rows("refined.csv"):
        true, _ = row.pop("slowdown"), row.pop("stderr")
        if row["m"] >= 1:
            found = predict(**row)
            errors.append([found.slowdown / true - 1, found.refined_slowdown / true - 1])
    linear, refined = np.sqrt(np.mean(np.square(errors), 0))
    assert len(errors) > 100
    assert refined < 0.008 and refined < linear / 10
    assert np.abs(errors)[:, 1].max() < 0.04


@pytest.mark.parametrize(("vehicles", "lanes", "m"), [(100, 2, 1), (31, 3, 0.6), (200, 5, 8)])
def test_its_limits(vehicles, lanes, m):
    slow, fast = (predict(vehicles, lanes, rate, m=m) for rate in (1e-14, 1e9))
    assert float(slow.refined_slowdown) == pytest.approx(float(slow.slowdown_slow_limit), rel=1e-5)
    assert float(fast.refined_slowdown) == pytest.approx(float(fast.slowdown_fast_limit), rel=1e-5)
    dense = predict(10_000 * vehicles, lanes, m=10_000 * m)
    np.testing.assert_allclose(dense.refined_lane_slowdown, dense.lane_slowdown, rtol=3e-3)


@given(
    st.integers(1, 3000),
    st.integers(1, 6),
    st.sampled_from([0, 1e-30, 1e-3, 1, 1e9]),
    st.sampled_from([0, 1e-6, 6]),
    st.sampled_from([1e-3, 0.02, 1, 1e6]),
)
def test_it_is_a_number_for_every_model(vehicles, lanes, rate, beta, m):
    found = predict(vehicles, lanes, rate, beta=beta, m=m)
    assert np.isfinite(found.refined_lane_slowdown).all()
    if not rate * beta * (lanes - 1):
        assert found.refined_slowdown == 0


@pytest.mark.parametrize("changes", [{"kernel": "gaussian"}, {"lane_bias": 0.1}], ids=str)
def test_elsewhere_it_is_left_out_with_the_reason(changes):
    found = predict(**changes)
    assert "refined_slowdown" not in found
    assert "refined slow-down is left out" in found.attrs["left_out"]


def test_validate_gives_its_error_and_judges_the_linear_theory():
    result = fl.validate(fl.Model(), seed=1, methods=[], modes=1, precision=0.002)
    found = 1 + result.refined_error, result.refined_error_stderr
    assert_agrees(*found, 0.0645344 / 0.065448, 0.0004, slack=0.002, power=0.012)
    assert result.verdict == "outside"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("model", "words", "error"),
    [
        (fl.Model(400), "too low on a long two-lane ring", -0.039),
        (fl.Model(120, 3, beta=3, m=0.42, rate=0.044), "too high with three or more", 0.05),
    ],
)
def test_it_warns_where_it_is_over_3_per_cent_off(model, words, error):
    with pytest.warns(fl.AccuracyWarning, match=words):
        result = fl.validate(model, seed=1, methods=[], modes=1)
    assert_agrees(1 + result.refined_error, result.refined_error_stderr, 1 + error, 0.003)


def test_it_is_within_3_per_cent_wherever_it_gives_no_warning():
    silent = 0
    for row in rows("refined.csv"):
        true, stderr = row.pop("slowdown"), row.pop("stderr")
        result = predict(**row)
        if "interpolation" not in result.attrs["warnings"]:
            assert abs(result.refined_slowdown - true) < 0.03 * true + 2 * stderr, row
            silent += 1
    assert silent > 0.75 * len(rows("refined.csv"))
    assert predict().attrs["warnings"] == "[]"
