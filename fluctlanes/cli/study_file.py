"""Reads a study from TOML, however an editor saved it, into what the flags of `sweep` give."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from .. import checks, storage
from ..errors import InputError
from .options import MODEL, SOLVER
from .values import refuse_stray_commas, values

_MAX_BYTES = 2**22
_OPTIONS = [name for name in SOLVER if name not in ("workers", "progress")]
_TABLES = {"model": list(MODEL), "grid": list(MODEL), "options": _OPTIONS}
_PATHS = ("store", "out")
_TOP = ["solver", "seed", *_PATHS, *_TABLES]
# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans("“”„‘’−\xa0\u202f", '"""\'\'-  ', "\ufeff\u200b\x1a")


class Study(NamedTuple):
    solver: str
    parameters: dict[str, Any]  # a list is swept
    options: dict[str, Any]
    paths: dict[str, str]  # store and out


def read(name: str) -> Study:
    path = storage.as_path(name)
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a study's file.") from None
    try:
        return _study(_parse(_decode(content)), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _decode(content: bytes) -> str:
    """Bytes of an unknown code page become U+FFFD, which only a comment may hold."""
    text = content.decode(json.detect_encoding(content), errors="replace")
    if re.search(r"[\0-\x08]", text) or len(content) > _MAX_BYTES:
        raise InputError("this is not a study. Give a text file in TOML, of at most 4 MiB.")
    return re.sub(r"\r+\n?", "\n", text).translate(_TYPOGRAPHY)


def _parse(text: str) -> dict[str, Any]:
    # TOML itself would read [0,5] as two numbers.
    code = re.sub(r"#.*", "", text)
    for name, inside in re.findall(r"(?m)^[ \t]*([\w.]+)[ \t]*=[ \t]*\[([-+\d\s,;.]*)\]", code):
        refuse_stray_commas(name.rpartition(".")[2], inside.replace(",\n", ","))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        if not place:
            raise InputError(f"this is not valid TOML: {error}. Is a bracket open?") from None
        line = text.split("\n")[int(place[1]) - 1].strip()
        raise InputError(
            f"line {place[1]}, {line[:60]!a}, is not valid TOML: "
            f"{str(error).partition(' (at line')[0]}.{_hint(line.partition('#')[0])}"
        ) from None


def _hint(line: str) -> str:
    hints = {
        r"=\s*[-+]?[\d.]+,\d+\s*$": "It has a decimal comma; use a point, and no separator for "
        "thousands. A list needs brackets: [1, 5].",
        r"\\": "Write a path with / or in single quotes.",
        r"(?i)=\s*(true|false|yes|no|on|off)\s*$": "Write true or false, in lower case.",
        r"=\s*[A-Za-z]": 'Text needs quotes, as in solver = "particles".',
        r"(?<!\d)\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.5.",
        r"=\s*[^\s\[\"'].*,": "A list needs brackets: [0.1, 1, 10].",
    }
    return next((f" {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")


def _check_keys(given: Iterable[str], known: list[str], where: str) -> None:
    for key in given:
        if key in known:
            continue
        homes = [f"[{table}]" for table, keys in _TABLES.items() if key in keys]
        if key in _TOP:
            advice = " It belongs at the top of the file, before any [table]."
        elif homes:
            advice = f" It belongs under {' or '.join(homes)}."
        elif key in ("workers", "scheduler", "force", "json"):
            advice = f" Give --{key} on the command line."
        else:
            advice = checks.suggestion(key, known) or f" The keys are {', '.join(known)}."
        raise InputError(f"unknown key {key[:60]!a} {where}.{advice}")


def _study(document: dict[str, Any], folder: Path) -> Study:
    _check_keys(document, _TOP, "at the top")
    for table, known in _TABLES.items():
        if not isinstance(document.setdefault(table, {}), dict):
            raise InputError(f"{table} must be a table: a line [{table}], with its keys below.")
        _check_keys(document[table], known, f"in [{table}]")
    if "solver" not in document:
        raise InputError('no solver is named. Begin the file with, say, solver = "particles".')
    if not document["grid"]:
        raise InputError("there is nothing to sweep. Add [grid], with, say, rate = [0.1, 1, 10].")

    parameters = {}
    for name, value in document["model"].items():
        if name in document["grid"]:
            raise InputError(f"{name} is in both [model] and [grid]. Keep one.")
        if isinstance(value, list):
            raise InputError(f"{name} is a list. To sweep it, move it from [model] to [grid].")
        parameters[name] = _as_flag(name, value)
    for name, value in document["grid"].items():
        if isinstance(value, dict):
            raise InputError(f'{name} must be a list, or a range such as "log:0.1:10:5".')
        parameters[name] = [each for item in _listed(value) for each in _swept(name, item)]

    options = document["options"]
    if "seed" in document:
        if "seed" in options:
            raise InputError("seed is given both at the top and in [options]. Keep one.")
        options["seed"] = document["seed"]
    options = {name: _as_flag(name, value) for name, value in options.items()}
    if isinstance(options.get("initial"), str) and options["initial"].endswith(".nc"):
        options["initial"] = _path("initial", options["initial"], folder)
    paths = {key: _path(key, value, folder) for key, value in document.items() if key in _PATHS}
    return Study(_as_flag("solver", document["solver"]), parameters, options, paths)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _swept(name: str, item: Any) -> list[Any]:
    if not isinstance(item, str):
        return [item]
    if name != "kernel" and re.fullmatch(r"\s*\d+,\d+\s*", item):  # a list would be in brackets
        return [_as_flag(name, item)]
    return _listed(values(name, item))


def _as_flag(name: str, value: Any) -> Any:
    """Text means what it does after the flag of that name."""
    option = (MODEL | SOLVER).get(name)
    if not isinstance(value, str):
        return value
    return option.read(name, value.strip()) if option and option.read else value.strip()


def _path(name: str, value: Any, folder: Path) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(
            f"{name} is {checks.brief(value)}, but must be a path in quotes, written with /."
        )
    if "\ufffd" in value:
        raise InputError(f"{name} has a letter in an unknown encoding. Save the file as UTF-8.")
    return str(folder / storage.as_path(value))
