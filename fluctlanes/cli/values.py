"""Reads what people type: numbers, arithmetic, percentages, names, lists and ranges."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from .. import checks
from ..errors import InputError

Reader = Callable[[str, Any], Any]  # takes the option's name, and its text

_COUNTS = ("vehicles", "lanes", "modes", "cutoff", "replicas", "workers")
#: The options for which "0,5" is a likely list.
_FROM_ZERO = ("times", "lags", "distances", "speeds", "lags_s", "distances_m", "speeds_kmh")
_RANGES = "lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT"
_MOST_IN_RANGE = 10**5
_SIGNS = str.maketrans("−–×·÷", "--**/")
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
#: Text that could be read as a number, but perhaps not as the one that was meant.
_DOUBTS = {
    r"^[-+]?\d+,\d+\s*%?$": "It has a decimal comma; use a point, and no separator for thousands.",
    r"%": "It is not a share of anything, so it takes no percentage.",
    rf"^-?{_DECIMAL}\s*-\s*{_DECIMAL}$": f"A sweep's range is written {_RANGES}.",
    r"/\s*[\d.]+\s*pi": "Add brackets, as in 1/(2*pi) or (1/2)*pi.",
}


def number(name: str, text: str) -> int | float:
    """A number, or arithmetic such as pi/25. The solver checks its range."""
    plain = " ".join(text.translate(_SIGNS).lower().replace("π", "pi").split())
    if name in _COUNTS and re.fullmatch(r"[1-9]\d{0,2}\.000", plain):
        raise _refusal(name, text, "Write it with no point, and no separator for thousands.")
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(plain)
    for pattern, hint in _DOUBTS.items():
        if re.search(pattern, plain[:1000]):
            raise _refusal(name, text, hint)
    if name == "seed":  # arithmetic would round a long one
        raise _refusal(name, text, "Write out its digits.")
    value = _arithmetic(plain)
    if not math.isfinite(value):
        raise _refusal(name, text, "Write it like 0.5, 1e3, 1/2 or pi/25.")
    whole = name in _COUNTS and math.isclose(value, round(value), rel_tol=1e-14)
    return round(value) if whole else value


def _refusal(name: str, text: str, hint: str) -> InputError:
    return InputError(f"{name} is {text[:60]!r}, but must be one number. {hint}")


def _arithmetic(text: str) -> float:
    """By the kernels' parser, which executes nothing; NaN unless the text is a constant."""
    import numpy as np

    from ..model.kernels import expression, trees

    if re.search(r"[^\w\s.+\-*/^()]|\b(s|true|if)\b", text):
        return math.nan
    try:
        with np.errstate(all="ignore"):
            tree = expression.parse(re.sub(r"(?<=\d) ?pi\b", "*pi", text))
            return float(trees.fold(tree, math.nan))
    except InputError:
        return math.nan


def share(name: str, text: str) -> int | float:
    """A number, or a percentage."""
    bare = text.strip().removesuffix("%")
    return number(name, text) if bare == text.strip() else float(f"{number(name, bare) / 100:.15g}")


def error(name: str, text: str) -> int | float:
    """A relative error, for which a bare 5 is far likelier to mean 5% than 500%."""
    value = share(name, text)
    if 1 <= value < math.inf and "%" not in text:
        raise InputError(
            f"{name} is {value:g}, which would mean {value:.0%}. "
            f"For {value:g}%, write {value:g}% or {value / 100:g}."
        )
    return value


def word(name: str, text: str) -> str:
    return text


def choice(name: str, text: str) -> str:
    """One of a few names, in any case."""
    return text.strip().lower().replace("-", "_")


def words(name: str, text: str) -> list[str]:
    return [choice(name, part) for part in text.split(",")]


def start(name: str, text: str) -> str:
    """A start's name in any case; or a path or a density, as it is."""
    return text.lower() if text.isalpha() else text


def numbers(name: str, text: str) -> list[int | float]:
    """Numbers and ranges, between commas."""
    return listed(values(name, text))


def numbers_or_auto(name: str, text: str) -> list[int | float] | str:
    return "auto" if choice(name, text) == "auto" else numbers(name, text)


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def values(name: str, text: str, read: Reader = number) -> Any:
    """One value, or a list if the text has a comma or a range. "1," is a list of one."""
    if name == "kernel":
        return _kernels(text)
    parts = _split(text)
    if len(parts) == 1 and ":" not in text:
        return read(name, text)
    refuse_stray_commas(name, text)
    parts = parts if parts[-1] else parts[:-1]
    fields = [field for part in parts for field in part.split(":")[1:3] or [part]]
    if len({"%" in field for field in fields if field.strip("0. ")}) > 1:
        raise InputError(f"{name} is {text[:60]!r}. Put % after each of its values, or none.")
    found: list[Any] = []
    for part in parts:
        found += _range(name, part, read) if ":" in part else [read(name, part)]
    return found


def _kernels(text: str) -> str | list[str]:
    from ..model.kernels import expression

    parts = _split(expression.one_line(text))  # a comma or bracket in a remark counts for nothing
    return parts[0] if len(parts) == 1 else [part for part in parts if part]


def _split(text: str) -> list[str]:
    """At the commas outside brackets, since a kernel's expression may have its own."""
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def refuse_stray_commas(name: str, text: str) -> None:
    """Refuse a list whose commas may well be decimal ones, or separate thousands.

    "1,10" and "0,1,10" are lists. "0,5", "0,1,0,5", "1,5, 2,5" and "1,000" are probably not.
    """
    bare = re.sub(r"(?<![eE])[-+−]", "", text).strip()
    pairs = r"\d+,\d+(\s*;\s*|,\s+|\s+)\d|\d(\s*;\s*|,\s+|\s+)\d+,\d"
    doubtful = re.search(r"(?<![\d.])\d+,0\d", bare) or (
        "." not in bare
        and name not in _COUNTS
        and (
            (re.fullmatch(r"0,\d+\s*%?", bare) and name not in _FROM_ZERO)
            or len(re.findall(r"(?<!\d)0,\d", bare)) > 1
            or re.search(pairs, bare)
            or re.search(r"(?i)(lin|log):(\d+:)?\d+,\d+:", bare)
        )
    )
    if doubtful:
        raise InputError(
            f"{name} is {text.strip()[:60]!r}, which seems to have a decimal comma or a separator "
            "for thousands. Write numbers like 0.5 and 1000. If it is a list, give a value a "
            "decimal point, as in 0.0,5."
        )


def _range(name: str, text: str, read: Reader) -> list[Any]:
    kind, *fields = (field.strip().lower() for field in text.split(":"))
    if kind not in ("lin", "log") or len(fields) != 3:
        raise InputError(
            f"{name} is {text[:60]!r}, but a range is written {_RANGES}, such as log:0.1:10:5."
        )
    first, last = (checks.number(name, read(name, field), -1e15) for field in fields[:2])
    count = checks.count(f"the count in {name}'s range", number(name, fields[2]), 2, _MOST_IN_RANGE)
    if kind == "lin":  # in exact fractions, so that a range through 0 meets it
        low, high = Fraction(repr(first)), Fraction(repr(last))
        spaced = [float(low + (high - low) * i / (count - 1)) for i in range(count)]
    elif min(first, last) > 0 or max(first, last) < 0:
        import numpy as np

        spaced = np.geomspace(first, last, count).tolist()
    else:
        raise InputError(
            f"{name} is {text[:60]!r}, but a logarithmic range cannot reach 0. "
            "List it apart, as in 0,log:0.1:10:5."
        )
    if name in _COUNTS:
        return list(dict.fromkeys(math.floor(value + 0.5) for value in spaced))
    # Without the last bits of rounding, a finer or longer range meets the same points.
    return [float(f"{value:.12g}") for value in spaced]
