"""A formula of the preprint, held beside the one derived here."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import mpmath as mp

from .algebra import vanishes
from .points import WORKING_DIGITS
from .random_points import draw
from .result import SEEDS, Outcome, distance, in_parameters, written_out


@dataclasses.dataclass(frozen=True)
class Slip:
    """`derived` is always taken from a step's result, never typed again."""

    place: str
    text: str
    left: str  # what both formulas give, as LaTeX
    printed: Any
    derived: Any
    effect: Callable[[Any], Any]  # printed or derived -> a number, at the paper's parameters
    measure: str  # what that number is
    lanes: int = 2
    carried: bool = False  # into a result, where no later equation puts it right
    given: dict[Any, Any] = dataclasses.field(default_factory=dict)  # symbols that both use

    def formulas(self) -> tuple[Any, Any]:
        return written_out(self.printed, self.given), written_out(self.derived, self.given)

    def effects(self) -> tuple[str, str]:
        """The number that the printed formula gives, and the one that the derived gives."""
        printed, derived = self._numbers()
        return _short(printed), _short(derived)

    def ratio(self) -> str:
        printed, derived = self._numbers()
        return f"{complex(printed / derived).real:.3g}"

    def _numbers(self) -> list[Any]:
        with mp.workdps(WORKING_DIGITS):
            return [self.effect(formula) for formula in self.formulas()]


def _short(value: Any) -> str:
    number = complex(mp.chop(value, 1e-25))
    return f"{number.real:.4g}" + (f"{number.imag:+.4g}i" if number.imag else "")


def check_differs(slip: Slip) -> Outcome:
    """One point at which two formulas differ is enough to show that they are not the same."""
    with mp.workdps(WORKING_DIGITS):
        for seed in SEEDS:
            printed, derived = map(draw(seed, slip.lanes).value, slip.formulas())
            if 1e-6 < distance(derived, printed) < mp.inf:
                return Outcome(True, f"they differ at seed {seed}")
    return Outcome(False, "the printed and the derived formula agree at every point tried")


@dataclasses.dataclass(frozen=True)
class Agreement:
    """A formula that is right as printed."""

    place: str
    printed: Any
    derived: Any
    lanes: int = 2


def check_agrees(agreement: Agreement) -> Outcome:
    if vanishes(in_parameters(agreement.printed - agreement.derived, agreement.lanes)):
        return Outcome(True, "the difference reduces to 0")
    return Outcome(False, f"the derivation gives {agreement.derived}")
