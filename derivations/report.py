"""Runs every check, and prints which held."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

from . import STEPS, agreements, errata
from .tools import result
from .tools.result import DIGITS, SEEDS, Outcome
from .tools.slip import check_agrees, check_differs

LEGEND = f"""\
proved     SymPy derived the formula from earlier ones and reduced the difference to 0
{DIGITS} digits  an independent calculation in mpmath agrees at {len(SEEDS)} seeded random points
code       the named function of fluctlanes agrees at those points, in double precision"""


def heading(module: ModuleType) -> tuple[str, str]:
    """A file's title and its introduction, from its docstring."""
    title, _, introduction = (inspect.getdoc(module) or "").partition("\n\n")
    return title, introduction


class Report:
    """Prints as it goes, and remembers what failed."""

    def __init__(self) -> None:
        self.checks = 0
        self.failures: list[str] = []

    def attempt(self, check: Callable[[Any], Outcome], subject: Any, name: str, word: str) -> str:
        """The word if the check holds. One that raises has failed, and the rest still run."""
        try:
            held, detail = check(subject)
        except Exception as error:
            held, detail = False, f"{type(error).__name__}: {error}"
        self.checks += 1
        if not held:
            self.failures.append(f"{name}, not '{word}': {textwrap.shorten(detail, 400)}")
        return word if held else "FAILED"

    def step(self, number: int) -> None:
        print(f"\n{number}. {heading(STEPS[number - 1])[0]}")
        for place, item in enumerate(STEPS[number - 1].RESULTS, 1):
            name = f"{number}.{place} {item.title}"
            proved = self.attempt(result.check_symbolically, item, name, "proved")
            digits = self.attempt(result.check_numerically, item, name, f"{DIGITS} digits")
            code = "(no counterpart in the code)"
            if item.code:
                code = f"{self.attempt(result.check_code, item, name, 'code')}: {item.code.name}"
            print(f"   {name:<51}{proved:<8}{digits:<11}{code}", flush=True)

    def preprint(self) -> None:
        title, introduction = heading(errata)
        print(f"\n{title}\n\n{textwrap.fill(introduction.replace('*', ''), 96)}\n")
        for slip in sorted(errata.SLIPS, key=lambda slip: not slip.carried):
            verdict = self.attempt(check_differs, slip, slip.place, "differs")
            printed, derived = slip.effects()
            print(f"   {slip.place:<35}{verdict}")
            print(f"      {slip.measure}: {printed} as printed, {derived} as derived")
        print("\nRight as printed")
        for item in agreements.AGREEMENTS:
            print(f"   {item.place:<35}{self.attempt(check_agrees, item, item.place, 'proved')}")


def run(steps: Sequence[int] = ()) -> bool:
    """Report on these steps, or on all and the preprint. True if every check held."""
    report = Report()
    print(LEGEND)
    for number in steps or range(1, len(STEPS) + 1):
        report.step(number)
    if not steps:
        report.preprint()
    if report.failures:
        print(f"\n{len(report.failures)} of {report.checks} checks FAILED:")
        print("\n".join(f"   {failure}" for failure in report.failures))
    else:
        print(f"\nAll {report.checks} checks held.")
    return not report.failures
