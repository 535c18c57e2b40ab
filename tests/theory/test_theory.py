import numpy as np
import pytest
import scipy.special
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from support import label, slowdown_cases, slowdown_of

import fluctlanes as fl


@pytest.mark.parametrize(("model", "rows"), slowdown_cases(), ids=label)
def test_reference_values(model, rows):
    digits = 1e-10 if model.kernel == "exponential" else 1e-6
    for result in (fl.theory.predict(model), fl.moments.stationary(model)):
        for row in rows:
            assert float(result.equispaced_velocity) == pytest.approx(
                row["equispaced_velocity"], abs=1e-10
            )
            assert slowdown_of(result, row["lane"])[0] == pytest.approx(
                row["lna_slowdown"], abs=digits
            )


def test_exact_limits():
    result = fl.theory.predict(fl.Model())
    assert float(result.slowdown_slow_limit) == pytest.approx(0.0047554, abs=5e-8)
    assert float(result.slowdown_fast_limit) == pytest.approx(0.0901312, abs=5e-8)


@pytest.mark.parametrize(("vehicles", "lanes"), [(1, 3), (7, 2), (101, 4), (200_000, 3)])
def test_slow_limit_is_the_binomial_average(vehicles, lanes):
    model, n = fl.Model(vehicles, lanes), np.arange(1, vehicles + 1)
    speed = 1 - model.beta / (vehicles * model.alpha) / np.expm1(
        np.minimum(2 * np.pi / (n * model.alpha), 700)
    )
    velocity = lanes / vehicles * (scipy.stats.binom.pmf(n, vehicles, 1 / lanes) * n) @ speed
    result = fl.theory.predict(model)
    assert float(result.slowdown_slow_limit) == pytest.approx(
        float(result.equispaced_velocity) - velocity, rel=1e-6
    )


@pytest.mark.parametrize("changes", [{"rate": 0}, {"beta": 0}, {"lanes": 1, "beta": 3}])
@pytest.mark.parametrize("kernel", ["exponential", "gaussian"])
def test_no_mixing_or_no_interaction_means_no_slowdown(changes, kernel):
    model = fl.Model(kernel=kernel, **changes)
    spectrum = 1 / (16 * np.pi**2) if model.beta == 0 else 0
    for result in (
        fl.theory.predict(model),
        fl.moments.stationary(model),
        fl.moments.evolve(model, [50]),
    ):
        assert (result.lane_slowdown == 0).all()
        np.testing.assert_allclose(result.spectrum, spectrum)


@pytest.mark.parametrize(
    ("kernel", "transform", "far"),
    [
        ("gaussian", lambda w: scipy.special.wofz(w / np.sqrt(2)), np.sqrt(2 / np.pi)),
        ("triangular", lambda w: 2 * (1j * w - np.expm1(1j * w)) / w**2, 2.0),
    ],
)
def test_mode_sums_match_brute_force(kernel, transform, far):
    model = fl.Model(vehicles=40, m=2.5, rate=0.3, kernel=kernel)
    k = np.arange(1, 2_000_001)
    coefficients = model.beta / (2 * np.pi) * transform(k * model.alpha)
    response = 4 * model.rate / (4 * model.rate + k * coefficients.imag)
    # The rest of the sum: only the triangle's Re K has a power-law tail, with mean β/(π k² α²).
    rest = (kernel == "triangular") * model.beta / (np.pi * model.alpha**2 * k[-1])
    rest *= 4 * model.rate / (4 * model.rate + model.beta * far / (2 * np.pi * model.alpha))
    expected = (model.beta / (4 * np.pi) + coefficients.real @ response + rest) / model.vehicles
    assert float(fl.theory.predict(model).slowdown) == pytest.approx(expected, rel=1e-8)


@given(
    vehicles=st.integers(1, 10**6),
    lanes=st.integers(2, 7),
    rate=st.floats(1e-3, 1e3),
    m=st.floats(0.2, 30),
)
def test_typed_exponential_agrees_with_the_closed_form(vehicles, lanes, rate, m):
    model = fl.Model(vehicles, lanes, rate, beta=1, m=m)
    closed, typed = (
        fl.theory.predict(model.replace(kernel=k), modes=5) for k in ("exponential", "3*exp(-s)")
    )
    for name in closed:
        np.testing.assert_allclose(typed[name], closed[name], rtol=1e-8, atol=1e-14)
    np.testing.assert_allclose(closed.spectrum.sel(k=0), (lanes - 1) / (4 * np.pi**2 * lanes**2))
    np.testing.assert_allclose(closed.lane_slowdown, closed.lane_slowdown[::-1])


def test_unstable_kernel_names_its_modes():
    model = fl.Model(kernel="s**2*exp(-s)")  # Im K_k changes sign at kα = √3, so at k = 13.8
    for solve in (fl.theory.predict, fl.moments.stationary):
        with pytest.raises(fl.UnstableError, match="k = 14 and up"):
            solve(model)
    growth = fl.theory.dispersion(model).growth_rate.sel(lane_mode=0)
    assert list(growth.k[growth > 0]) == list(range(14, 26))


def test_backward_traffic_warns():
    with pytest.warns(fl.AccuracyWarning, match="backwards"):
        assert fl.theory.predict(fl.Model(beta=40)).velocity < 0
