"""Reads the values of a swept parameter: lists, and linear or logarithmic ranges."""

from __future__ import annotations

import math
import re
from typing import Any

from ..errors import InputError
from .options import number

_COUNTS = ("vehicles", "lanes")
_RANGES = "lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT"


def values(name: str, text: str) -> Any:
    """One value, or a list if the text has a comma or a range. "1," is a list of one."""
    parts = _split(text)
    if name == "kernel":
        return text if len(parts) == 1 else [part for part in parts if part]
    if len(parts) == 1 and ":" not in text:
        return number(name, text)
    refuse_stray_commas(name, text)
    listed: list[Any] = []
    for part in parts if parts[-1] else parts[:-1]:
        listed += _range(name, part) if ":" in part else [number(name, part)]
    return listed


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
    bare = text.strip()
    pairs = r"\d+,\d+(\s*;\s*|,\s+|\s+)\d|\d(\s*;\s*|,\s+|\s+)\d+,\d"
    doubtful = re.search(r"(?<![\d.])\d+,0\d", bare) or (
        "." not in bare
        and name not in _COUNTS
        and (
            re.fullmatch(r"0,\d+", bare)
            or len(re.findall(r"(?<!\d)0,\d", bare)) > 1
            or re.search(pairs, bare)
            or re.search(r"(lin|log):(\d+:)?\d+,\d+:", bare)
        )
    )
    if doubtful:
        raise InputError(
            f"{name} is {bare[:60]!r}, which seems to have a decimal comma or a separator for "
            "thousands. Write numbers like 0.5 and 1000. If it is a list, give a value a decimal "
            "point, as in 0.0,5."
        )


def _range(name: str, text: str) -> list[Any]:
    import numpy as np

    from .. import checks
    from ..studies.points import MAX_POINTS

    kind, *fields = (field.strip().lower() for field in text.split(":"))
    if kind not in ("lin", "log") or len(fields) != 3:
        raise InputError(
            f"{name} is {text[:60]!r}, but a range is written {_RANGES}, such as log:0.1:10:5."
        )
    first, last = (checks.number(name, number(name, field)) for field in fields[:2])
    count = checks.count(f"the count in {name}'s range", number(name, fields[2]), 2, MAX_POINTS)
    if kind == "log" and not (first and last):
        raise InputError(
            f"{name} is {text[:60]!r}, but a logarithmic range cannot reach 0. "
            "List it apart, as in 0,log:0.1:10:5."
        )
    spaced = (np.geomspace if kind == "log" else np.linspace)(first, last, count).tolist()
    if name in _COUNTS:
        return list(dict.fromkeys(math.floor(value + 0.5) for value in spaced))
    # Without the last bits of rounding, a finer or longer range meets the same points.
    return [float(f"{value:.12g}") for value in spaced]
