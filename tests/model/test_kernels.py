import numpy as np
import pytest
import scipy.special
import scipy.stats
import sympy
from support import SHAPES, unwarned

import fluctlanes as fl
from fluctlanes import linear
from fluctlanes.linear.series import sum_from_one
from fluctlanes.model.kernels import shape_of
from fluctlanes.particles.engine import kernel_table

S = np.array([0, 1e-6, 0.3, 0.99, 1.7, 9.0])
OMEGA = np.array([1e-2, 0.7, -3.0, 19.0, 41.0, 1e3, 1e6])


@pytest.mark.parametrize("kernel", SHAPES)
def test_values_have_unit_area_and_slopes_match_differences(kernel):
    shape, exact = shape_of(kernel), SHAPES[kernel]
    np.testing.assert_allclose(shape.value(S), exact(S), rtol=1e-11, atol=1e-13)
    difference = (exact(S[2:] + 1e-6) - exact(S[2:] - 1e-6)) / 2e-6
    np.testing.assert_allclose(shape.slope(S[2:]), difference, atol=1e-8)


@pytest.mark.parametrize(
    ("kernel", "exact"),
    [
        ("exp(-s)", lambda w: 1 / (1 - 1j * w)),
        ("gaussian", lambda w: scipy.special.wofz(w / np.sqrt(2))),
        ("triangular", lambda w: 2 * (1j * w - np.expm1(1j * w)) / w**2),
        ("s < 2", lambda w: np.expm1(2j * w) / (2j * w)),
    ],
)
def test_fourier_transform_matches_closed_forms(kernel, exact):
    np.testing.assert_allclose(
        shape_of(kernel).transform(OMEGA), exact(OMEGA), rtol=1e-9, atol=1e-15
    )


@pytest.mark.parametrize("period", [0.01, 1.0, 50.0])
@pytest.mark.parametrize("power", [1.5, 4])
def test_periodising_a_heavy_tail_gives_the_hurwitz_zeta(power, period):
    shape, start = shape_of(f"(1+s)**-{power}"), (1 + S[2:]) / period
    scale = (power - 1) / period**power
    np.testing.assert_allclose(
        shape.periodised(S[2:], period), scale * scipy.special.zeta(power, start), rtol=1e-10
    )
    slope = -power / period * scale * scipy.special.zeta(power + 1, start)
    np.testing.assert_allclose(shape.periodised(S[2:], period, slope=True), slope, rtol=1e-8)


def test_every_way_to_write_a_triangle_gives_the_same_shape():
    s = sympy.Symbol("s", positive=True)
    for kernel in [
        "max(0, 1 - s)",
        "(1-s)*(s<1)",
        "5 - 5*s if 0 <= s < 1 else 0",
        "(1 - s)^1 * Heaviside(1 - s)",
        "1 - s + abs(1 - s)",
        sympy.Piecewise((1 - s, s < 1), (0, True)),
        sympy.Max(0, sympy.Rational(1, 2) - s / 2),
    ]:
        shape = shape_of(fl.Model(kernel=kernel).kernel)
        np.testing.assert_allclose(shape.value(S), SHAPES["triangular"](S), atol=1e-12)
        assert not shape.steps.size


_s = sympy.Symbol("s")
#: Each is the box s < width.
BOXES = [
    ("1 if s < 1 else 0", 1),
    ("s <= 1", 1),
    ("Heaviside(1 - s)", 1),
    ("1 - SIGN(S - 1)", 1),
    ("1 + abs(1-s)/(1-s)", 1),
    ("1 + (1-s)/sqrt((1-s)^2)", 1),
    ("1 - tanh(1e20*(s-1))", 1),
    ("1/(1 + exp(1e15*(s-1)))", 1),
    ("exp(-s) >= 1/e", 1),
    ("7e-30*(s^2 <= 0.01)", 0.1),
    ("s <= 300", 300),
    (sympy.Heaviside(1 - _s, 1), 1),
    (sympy.Piecewise((1, _s <= 1 / 3)), 1 / 3),  # which prints rounded to 15 digits
    (_s <= sympy.pi, np.pi),
]


@pytest.mark.parametrize(("kernel", "width"), BOXES, ids=str)
def test_a_vehicle_on_a_step_is_beyond_it_however_the_step_is_spelled(kernel, width):
    shape = shape_of(fl.Model(kernel=kernel).kernel)
    np.testing.assert_allclose(shape.steps, [width], rtol=1e-14)
    for m in (1, 2, 3, 7, 49):
        for rounding in (1 - 4e-16, 1, 1 + 4e-16):
            assert width * shape.comb(width / m * rounding) == pytest.approx(m - 1, abs=1e-12)
        assert width * shape.comb(width / m * (1 - 1e-9)) == pytest.approx(m)


@unwarned
@pytest.mark.parametrize("vehicles", [98, 100])  # the spacing rounds up, and down
def test_exact_results_count_the_vehicles_within_a_step(vehicles):
    model = fl.Model(vehicles, m=1, kernel="s <= 1")
    result, contact = fl.theory.predict(model), model.beta / (vehicles * model.alpha)
    others = np.arange(vehicles)  # in a vehicle's lane; those at a gap under alpha count
    in_range = scipy.stats.binom.pmf(others, vehicles - 1, 0.5) @ (others // (vehicles // 2))
    assert result.equispaced_velocity == 1
    assert result.slowdown_slow_limit == pytest.approx(contact * in_range, rel=1e-10)
    assert result.slowdown_fast_limit == pytest.approx(contact / 2, rel=1e-10)


@pytest.mark.parametrize(
    ("kernel", "at_one"),
    [
        ("1 - tanh(1e6*(s-1))", 0.5),
        ("exp(-s**9999)", np.exp(-1) / scipy.special.gamma(1 + 1 / 9999)),
        ("max(0, 1-s)**0.1", 0),
        ("exp(-s) * ((s < 1) + (s > 1))", np.exp(-1)),
        ("exp(-s) * (s-1)/(s-1)", np.exp(-1)),
    ],
)
def test_steep_parts_and_single_points_do_not_feel_rounding(kernel, at_one):
    values = shape_of(kernel).value([1 - 2e-16, 1, 1 + 4e-16])
    assert np.ptp(values) == 0
    assert values[0] == pytest.approx(at_one, abs=1e-9)


@pytest.mark.parametrize(
    ("kernel", "at_zero"),
    [
        ("exp(-s) * (s > 0)", 1),
        ("exp(-s) * (1 + heaviside(s)/1000)", 1),
        ("exp(-s) + 5*(s <= 0)", 1),
        ("exp(-s**0.2)", 1 / 120),
        ("s/(exp(s) - 1)", 6 / np.pi**2),
        ("e^-s^2/2", 2 / np.sqrt(np.pi)),
        ("2^-s^2", 2 * np.sqrt(np.log(2) / np.pi)),
    ],
)
def test_the_value_at_contact_is_the_limit_from_ahead(kernel, at_zero):
    assert shape_of(kernel).at_zero == pytest.approx(at_zero, rel=1e-6)


@pytest.mark.parametrize(
    "feature",
    [
        "1000*(5 < s < 5.001)",
        "5e5*(abs(s-3) < 1e-6)",
        "5e3*(s*s - 6*s + 9 < 1e-8)",
        "1e6*exp(-(1e6*(s-3))**2)/sqrt(pi)",
        "exp(-(s-300)**2)/sqrt(pi)",
        "exp(-(s-1e5)**2)/sqrt(pi)",
    ],
)
def test_narrow_and_distant_features_are_found(feature):
    assert shape_of(f"exp(-s) + {feature}").at_zero == pytest.approx(0.5)


def test_names_are_read_in_any_case():
    assert fl.Model(kernel=" Gaussian") == fl.Model(kernel="gaussian")
    assert shape_of("EXP(-PI*S)").at_zero == pytest.approx(np.pi)


@pytest.mark.parametrize(
    ("kernel", "distance", "change"),
    [
        ("exponential", 0.5, 1 - np.exp(-0.5)),
        ("triangular", 1e-3, 2e-3),
        ("s < 4", 1e-6, 0.25),
        ("(s < 1) + (s < 1.1)", 0.2, 2 / 2.1),
        ("1 - tanh(1e4*(s-1))", 1e-2, 1),
        ("1 - tanh(1e4*(s-1))", 1e-7, 5e-4),
    ],
)
def test_the_greatest_change_over_a_distance(kernel, distance, change):
    assert shape_of(kernel).change(distance) == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        ("gausian", "Did you mean 'gaussian'"),
        ("exp(-x)", "name 'x' is unknown"),
        ("print(s)", "function 'print' is unknown"),
        ("s.real", "not allowed"),
        ("[s for s in (1,)]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("'text'", "not allowed"),
        ("exp(-2s)", "not an expression"),
        ("", "not an expression"),
        ("0,5*exp(-s)", "decimals with a point"),
        ("9**9**9", "tower"),
        ("exp(-s) * ((9*s)**999)**999", "tower"),
        ("1e200 * exp(-s)", "number above"),
        ("-" * 100 + "s", "nested"),
        ("(" * 400 + "s" + ")" * 400, "nested"),
        ("s+" * 600 + "s", "characters"),
        ("1 - s", "negative"),
        ("exp(-s) * cos(s)", "negative"),
        ("1", "not integrable"),
        ("1/(1+s)", "not integrable"),
        ("exp(s)", "not integrable"),
        ("exp(-s)/s", "infinite at s = 0"),
        ("exp(-s)/(s-1.5)**2", "unbounded"),
        ("sqrt(1-s)", "not a finite real"),
        ("0*s", "area is zero"),
        ("exp(-s)/sqrt(s) if s > 0 else 0", "infinite at s = 0"),
        ("exp(-s) + 1e12*(s < 1e-12)", "spike"),
        ("exp(-s) + 1e13*(1 < s < 1 + 1e-13)", "too narrow"),
        ("exp(-s) + (2e6 < s < 2e6 + 1)", "feature at s = 2e"),
        ("exp(-s) + 1e-30", "not integrable"),
        ("exp(s)/(1 + exp(s))**2 + (1000 < s < 1001)", "not a finite real"),
        ("(s < 1) ^ (s < 2)", "exclusive or"),
        (sympy.Symbol("e") ** -_s, "name 'e' is unknown"),
        ("exp(-s)*abs(sin(1000*s))", "steps or corners"),
    ],
    ids=lambda text: str(text)[:20],
)
def test_unusable_kernels_are_refused_with_the_cause(kernel, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.Model(kernel=kernel)


def test_kernel_text_is_never_run(tmp_path):
    marker = tmp_path / "marker"
    with pytest.raises(fl.InputError):
        fl.Model(kernel=f"open({str(marker)!r}, 'w').close() or exp(-s)")
    assert not marker.exists()


@pytest.mark.parametrize("kernel", ["gaussian", "triangular", "(1+s)**-4"])
def test_particle_table_meets_its_tolerance(kernel):
    model = fl.Model(vehicles=40, m=2.5, kernel=kernel)
    table = kernel_table.of(model)
    gap = np.random.default_rng(1).uniform(0, table.reach, 500)
    piece = table.pieces[np.searchsorted(table.pieces[:, 1], gap, "right")]
    value = np.polynomial.polynomial.polyval(gap - piece[:, 0], piece[:, 2:].T, tensor=False)
    exact = SHAPES[kernel]((gap[:, None] + 2 * np.pi * np.arange(2000)) / model.alpha).sum(1)
    assert np.abs(value / linear.contact(model) - exact).max() < kernel_table.TOLERANCE * SHAPES[
        kernel
    ](0)


@pytest.mark.parametrize(
    ("terms", "exact"),
    [
        (lambda k: 1 / k**2, np.pi**2 / 6),
        (lambda k: np.sin(0.01 * k) / k, (np.pi - 0.01) / 2),
        (lambda k: 1 / (k**2 + 1e10), (np.pi * 1e5 - 1) / 2e10),
    ],
)
def test_slow_series_are_summed(terms, exact):
    total, error = sum_from_one(terms, np.zeros(()))
    assert total == pytest.approx(exact, rel=1e-8, abs=0)
    assert error < 1e-8
