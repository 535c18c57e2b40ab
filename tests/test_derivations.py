import collections
import dataclasses
import functools
import itertools
import re
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import pytest
import sympy as sp
from support import assert_agrees, unwarned

import derivations
import fluctlanes as fl
from derivations import agreements, cross_modes, errata, pages
from derivations import step02_comb as comb
from derivations import step07_slowdown as slowdown
from derivations import step09_three_lanes as three_lanes
from derivations import step14_refined as refined
from derivations.__main__ import main
from derivations.tools import algebra, result
from derivations.tools.notation import K, N, alpha, beta, j, k, kappa, lam, m
from derivations.tools.random_points import draw
from derivations.tools.slip import check_agrees, check_differs
from fluctlanes.linear import kernel

ROOT = Path(__file__).parents[1]


def remembering(item):
    """The same result, with its three slow routes run once for all the tests below."""
    code = item.code and dataclasses.replace(item.code, run=functools.cache(item.code.run))
    derive, numerical = functools.cache(item.derive), functools.cache(item.numerical)
    return dataclasses.replace(item, derive=derive, numerical=numerical, code=code)


RESULTS = {step: [remembering(item) for item in step.RESULTS] for step in derivations.STEPS}
every_result = pytest.mark.parametrize(
    "item",
    [
        pytest.param(item, id=f"{number}-{item.title}")
        for number, items in enumerate(RESULTS.values(), 1)
        for item in items
    ],
)


def outcomes(item):
    checks = [result.check_symbolically, result.check_numerically]
    return [check(item).held for check in checks + [result.check_code] * bool(item.code)]


@pytest.fixture(autouse=True)
def one_point_unless_slow(request, monkeypatch):
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(result, "SEEDS", result.SEEDS[:1])


@pytest.mark.parametrize("points", ["one", pytest.param("all", marks=pytest.mark.slow)])
def test_the_report_holds(points, monkeypatch, capsys):
    for step, items in RESULTS.items():
        monkeypatch.setattr(step, "RESULTS", items)
    status = main([])
    text = capsys.readouterr().out
    assert status == 0, text
    assert text.isascii()
    count = sum(map(len, RESULTS.values()))
    assert text.count("proved  30 digits") == count
    assert text.count("30 digits  code: ") == count - 2  # finite hops, and a bare generator
    assert text.count(" differs\n") == len(errata.SLIPS)
    assert "was not compared" in " ".join(text.split())


@pytest.mark.slow
def test_the_command_exits_with_its_verdict():
    script = (
        "import dataclasses, runpy, sys; from derivations import step02_comb as step;"
        "last = step.RESULTS.pop();"
        "step.RESULTS.append(dataclasses.replace(last, formula=-last.formula));"
        "sys.argv[1:] = ['2']; runpy.run_module('derivations', run_name='__main__')"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (1, "")
    assert "3 of 9 checks FAILED" in run.stdout


@every_result
def test_a_changed_sign_or_factor_fails_every_check(item):
    wrong = [-item.formula, 2 * item.formula] if item.formula != 0 else [1 / N]
    for formula in wrong:
        assert not any(outcomes(dataclasses.replace(item, formula=formula)))


def with_one_term_scaled(formula, factor):
    """Each formula that differs from this one by a factor in one term of one inner sum."""
    for inner in sp.ordered(formula.atoms(sp.Add)):
        if not any(span.has(inner) for total in formula.atoms(sp.Sum) for span in total.limits):
            for term in inner.args:
                yield formula.xreplace({inner: inner + (factor - 1) * term})


@pytest.mark.slow
@every_result
def test_a_slip_in_any_one_term_is_caught(item):
    changes = [{"formula": wrong} for wrong in with_one_term_scaled(item.formula, 2)]
    for symbol, meaning in item.where.items():
        wrongs = [2 * meaning, *with_one_term_scaled(meaning, -1)]
        changes += [{"where": {**item.where, symbol: wrong}} for wrong in wrongs]
    changes.append({"formula": item.formula + sp.Rational(1, 10**20) * _ones_like(item.formula)})
    for change in changes:
        wrong = dataclasses.replace(item, **change)
        assert not result.check_symbolically(wrong).held, change
        try:
            assert not result.check_numerically(wrong).held, change
        except (KeyError, ValueError, ZeroDivisionError):
            assert (
                change is not changes[-1]
            )  # the slip left the formula undefined, which also fails


def _ones_like(formula):
    return sp.ImmutableMatrix.ones(*formula.shape) if formula.is_Matrix else 1


@pytest.mark.parametrize(
    ("item", "where"),
    [
        (
            slowdown.TWO_LANES,
            {kappa: sp.sqrt(8 * sp.pi * lam / alpha / (8 * sp.pi * lam * alpha + 1))},
        ),
        (three_lanes.EQUATIONS, {three_lanes.gamma: 4 * lam - 2 * k * sp.im(K(k)) / 3}),
    ],
)
def test_the_preprints_definitions_fail_every_check(item, where):
    assert not any(outcomes(dataclasses.replace(item, where=where)))


def test_a_slip_in_one_step_fails_the_derivation_of_the_next(monkeypatch):
    wrong = dataclasses.replace(comb.SELF_INTERACTION, formula=2 * comb.SELF_INTERACTION.formula)
    monkeypatch.setattr(comb, "SELF_INTERACTION", wrong)
    assert not result.check_symbolically(comb.VELOCITY).held


def test_a_fault_in_the_package_fails_only_the_code_check(monkeypatch):
    contact = kernel.contact
    monkeypatch.setattr(kernel, "contact", lambda model: 1.000001 * contact(model))
    assert outcomes(comb.VELOCITY) == [True, True, False]


def test_numerical_agreement_is_not_reported_as_proof(monkeypatch, capsys):
    near = dataclasses.replace(
        comb.VELOCITY, formula=comb.VELOCITY.formula + sp.Rational(1, 10**35)
    )
    monkeypatch.setattr(comb, "RESULTS", [near])
    assert main(["2"]) == 1
    assert "FAILED  30 digits  code" in capsys.readouterr().out


def test_a_check_that_raises_fails_and_the_rest_run(monkeypatch, capsys):
    broken = dataclasses.replace(comb.VELOCITY, numerical=lambda point: 1 / 0)
    monkeypatch.setattr(comb, "RESULTS", [broken])
    assert main(["2"]) == 1
    text = capsys.readouterr().out
    assert "proved  FAILED     code" in text
    assert "ZeroDivisionError" in text


@pytest.mark.parametrize("measured", [mp.nan, mp.inf, [], [1, 1]])
def test_nothing_agrees_with_a_missing_number(measured):
    assert not result.distance(1, measured) < 1


def test_a_claim_that_sympy_cannot_decide_stops_a_derivation():
    with pytest.raises(algebra.Unproved):
        algebra.require((alpha - beta).is_positive, "alpha exceeds beta")
    with pytest.raises(algebra.Unproved):
        algebra.geometric_sum(sp.exp(j * alpha), j, first=0)
    with pytest.raises(algebra.Unproved):
        algebra.over_ring(algebra.density(0) ** 2, lanes=1)


def test_the_zero_test_tells_identities_from_near_misses():
    assert algebra.vanishes(sp.coth(m) - 1 - 2 / (sp.exp(2 * m) - 1))
    assert not algebra.vanishes(sp.coth(m) - 1 - 2 / (sp.exp(m) - 1))
    assert not algebra.vanishes(sp.Sum(K(j), (j, 0, N)) - sp.Sum(K(j), (j, 1, N)))
    # A factor outside a sum must not be taken for one inside it.
    assert not algebra.vanishes(j * sp.Sum(K(j), (j, 0, N)) - sp.Sum(j * K(j), (j, 0, N)))
    assert not algebra.vanishes(
        sp.Sum(K(j), (j, 0, N)) ** 2 - sp.Sum(K(j) ** 2, (j, 0, N)) * sp.Sum(1, (j, 0, N))
    )


@pytest.mark.parametrize("slip", errata.SLIPS, ids=lambda slip: slip.place)
def test_a_slip_has_an_effect_and_is_no_slip_once_corrected(slip):
    printed, derived = slip.effects()
    assert printed != derived
    assert not check_differs(dataclasses.replace(slip, printed=slip.derived)).held


@pytest.mark.parametrize("item", agreements.AGREEMENTS, ids=lambda item: item.place)
def test_a_changed_formula_is_not_right_as_printed(item):
    assert not check_agrees(dataclasses.replace(item, printed=-item.printed)).held


@pytest.mark.parametrize("name", ["derivations.md", "errata.md"])
def test_the_manual_has_not_drifted(name, tmp_path):
    assert main(["--write-docs", str(tmp_path)]) == 0
    fresh, committed = ((folder / name).read_text("utf-8") for folder in (tmp_path, ROOT / "docs"))
    assert committed == fresh, "Run python -m derivations --write-docs"


def test_the_errata_lead_with_the_slips_that_change_a_result():
    results, _, misprints = pages.errata_page().partition("## Misprints")
    assert "| Kappa, after (25) | slow-down | 0.104 | 0.0701 | 1.48 |" in results
    for slip in errata.SLIPS:
        assert (slip.place in results, slip.place in misprints) == (slip.carried, not slip.carried)


def test_the_refined_formula_whose_limits_are_proved_is_the_codes():
    with mp.workdps(20):
        point = draw(1)
        stated = refined.stated_slowdown(point, point.rate)
    assert refined.in_code(point) == pytest.approx(float(stated), rel=1e-10)


@pytest.mark.slow
@unwarned
@pytest.mark.parametrize("measured", cross_modes.MEASURED, ids=lambda row: str(row.vehicles))
def test_the_verdict_on_cross_modes_has_the_solvers_figures(measured):
    model, vehicles = fl.Model(measured.vehicles), measured.vehicles
    pair = {"k": vehicles // 4, "shift": 1}
    closure = fl.moments.stationary(model, correlations=True).mode_correlation.sel(lane=0, **pair)
    assert float(closure) == pytest.approx(measured.closure, abs=0.005)
    long = {"duration": 50 * min(vehicles, 100), "dt": 0.1 / vehicles**0.5, "control": False}
    run = fl.particles.simulate(model, correlations=True, seed=2, **long).sel(lane=0, **pair)
    error = run.mode_correlation_stderr
    assert_agrees(run.mode_correlation, error, measured.correlation, 0.003, power=1.5)
    assert_agrees(run.comb_order, run.comb_order_stderr, measured.order, 0.0005, power=0.05)


def test_every_equation_that_is_cited_exists():
    page = (ROOT / "docs/derivations.md").read_text("utf-8")
    numbered = set(re.findall(r"\\qquad \((\d+\.\d+)\)", page))
    assert len(numbered) >= sum(map(len, RESULTS.values()))
    for name in ("derivations", "errata", "model"):
        text = (ROOT / f"docs/{name}.md").read_text("utf-8")
        assert set(re.findall(r"\((\d+\.\d)\)", text)) <= numbered


def test_no_symbol_is_defined_in_two_ways():
    meanings = collections.defaultdict(set)
    for item in itertools.chain(*RESULTS.values()):
        for symbol, meaning in (item.where | item.given).items():
            meanings[sp.latex(symbol)].add(meaning)
    assert [name for name, found in meanings.items() if len(found) > 1] == []


def test_the_page_follows_the_formula(monkeypatch):
    before = pages.derivations_page()
    doubled = dataclasses.replace(comb.VELOCITY, formula=2 * comb.VELOCITY.formula)
    monkeypatch.setattr(comb, "RESULTS", [*comb.RESULTS[:-1], doubled])
    assert pages.derivations_page() != before


def test_bad_arguments_get_a_message(tmp_path, capsys):
    for arguments, words in [
        (["15"], "1 to 14"),
        (["--write-docs", str(tmp_path / "no")], "folder"),
    ]:
        with pytest.raises(SystemExit, match="2"):
            main(arguments)
        assert words in capsys.readouterr().err
