"""Python's own containers, with the one addition that a notebook shows them as mathematics."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import sympy as sp


def aligned(rows: Iterable[tuple[str, Any]]) -> str:
    """One equation a line, from its left side as LaTeX and its right side."""
    return lined_up(f"{left} &= {sp.latex(right)}" for left, right in rows)


def lined_up(lines: Iterable[str]) -> str:
    """Lines of LaTeX, one below the other, with their & signs in a column."""
    body = " \\\\\n".join(lines)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def shown(latex: str) -> str:
    return f"$\\displaystyle {latex}$"


class Latex(str):
    def _repr_latex_(self) -> str:
        return shown(self)


class Formulas(list[sp.Expr]):
    """Shown by `latex`, which may name their recurring parts, for as long as they are unchanged."""

    def __init__(self, items: Iterable[sp.Expr] = (), latex: Callable[[], str] | None = None):
        super().__init__(items)
        self._latex_of, self._original = latex, list(self)

    def _repr_latex_(self) -> str:
        unchanged = self == self._original
        return shown(self._latex_of() if self._latex_of and unchanged else sp.latex(list(self)))


class Rates(dict[sp.Expr, sp.Expr]):
    """Each key's derivative in time. Shown by `latex`, if given, for as long as it is unchanged."""

    def __init__(self, items: Any = (), latex: Callable[[], str] | None = None):
        super().__init__(items)
        self._latex_of, self._original = latex, dict(self)

    def _latex(self, printer: Any = None) -> str:
        """SymPy's hook for `sympy.latex`."""
        if self._latex_of and self == self._original:
            return self._latex_of()
        return aligned((rf"\frac{{d}}{{dt}} {sp.latex(x)}", y) for x, y in self.items())

    def _repr_latex_(self) -> str:
        return shown(self._latex())


class DriftAndNoise(tuple[sp.Matrix, sp.Matrix]):
    def _repr_latex_(self) -> str:
        return shown(aligned(zip((r"\text{drift}", r"\text{noise}"), self, strict=False)))
