"""Reads a study from TOML, however an editor saved it, into what the flags of `sweep` give."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from .. import checks, toml_files
from ..errors import InputError
from ..model import road_parameters
from ..model.road import Road, declaration
from . import own_road
from .options import MODEL, SOLVER, can_sweep, canonical, refuse_ambiguous, swept
from .physical import PHYSICAL, ROAD
from .values import choice, listed, refuse_stray_commas

_OPTIONS = [name for name in SOLVER if name not in ("workers", "progress")]
_FLAGS = MODEL | PHYSICAL | SOLVER
_AXES = [name for name in _FLAGS if can_sweep(name) or name in ROAD]
_TABLES = {"model": [*MODEL, "road"], "units": list(PHYSICAL), "options": _OPTIONS, "grid": _AXES}
_PATHS = ("store", "out", "plot")
_TOP = ["solver", "seed", "road", "wide", *_PATHS, *_TABLES]


class Study(NamedTuple):
    solver: str
    parameters: dict[str, Any]  # with any road; a list is swept
    options: dict[str, Any]
    paths: dict[str, Any]  # store, out and plot; and `wide`, for the CSV
    physical: dict[str, Any]  # the road in kilometres and hours; a list is swept


def read(name: str, road: Road | None = None) -> Study:
    """A `road` takes the place of the study's own."""
    path = checks.as_path(name)
    text = toml_files.read(path, "study")
    try:
        _refuse_decimal_commas(text)
        return _study(toml_files.parse(text), path.parent, road)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _refuse_decimal_commas(text: str) -> None:
    """TOML itself would read [0,5] as two numbers."""
    code = re.sub(r"#.*", "", text)
    for name, inside in re.findall(r"(?m)^[ \t]*([\w.-]+)[ \t]*=[ \t]*\[([-+\d\s,;.]*)\]", code):
        refuse_stray_commas(canonical(name.rpartition(".")[2]), inside.replace(",\n", ","))


def _keyed(table: dict[str, Any], known: list[str], where: str) -> dict[str, Any]:
    """The table under the keys' own names, each of which must be known."""
    found = {}
    for given, value in table.items():
        key = given
        if given not in known:  # a road's parameter may be called anything, even M
            refuse_ambiguous(given)
            key = canonical(given)
        if key not in known:
            raise InputError(f"unknown key {given[:60]!a} {where}.{_advice(key, known)}")
        if key in found:
            raise InputError(f"{key} is given twice {where}, once as {given[:60]!a}. Keep one.")
        found[key] = value
    return found


def _advice(key: str, known: list[str]) -> str:
    if key in ("states", "moves"):
        return f' Name a road\'s file with road = "FILE", or put its tables under [road.{key}].'
    if key in _TOP:
        return " It belongs at the top of the file, before any [table]."
    if homes := [f"[{table}]" for table, keys in _TABLES.items() if key in keys]:
        return f" It belongs under {' or '.join(homes)}."
    if key in ("workers", "scheduler", "force", "json", "details"):
        return f" Give --{key} on the command line."
    return checks.suggestion(key, known) or f" The keys are {', '.join(known)}."


def _study(document: dict[str, Any], folder: Path, road: Road | None) -> Study:
    document = _keyed(document, _TOP, "at the top")
    for table in _TABLES:
        if not isinstance(document.setdefault(table, {}), dict):
            raise InputError(f"{table} must be a table: a line [{table}], with its keys below.")
    document["options"] = _keyed(document["options"], _OPTIONS, "in [options]")
    start = document["options"].get("initial")
    is_continued = isinstance(start, str) and _names_a_file(start, folder)
    start_file = _path("initial", start, folder) if is_continued else None

    declared = _popped_road(document)
    if road is None and declared is not None:
        road = _road(declared, folder)
    own = list(road.parameters) if road else _parameters_in(start_file)
    for table, more in (("model", own), ("grid", own), ("units", [])):
        document[table] = _keyed(document[table], [*_TABLES[table], *more], f"in [{table}]")
    if "solver" not in document:
        raise InputError('no solver is named. Begin the file with, say, solver = "particles".')
    if not document["grid"]:
        raise InputError("there is nothing to sweep. Add [grid], with, say, rate = [0.1, 1, 10].")
    if "seed" in document:
        if "seed" in document["options"]:
            raise InputError("seed is given both at the top and in [options]. Keep one.")
        document["options"]["seed"] = document["seed"]

    parameters, physical, options = (_fixed(document, t) for t in ("model", "units", "options"))
    for name, value in document["grid"].items():
        if isinstance(value, dict):
            raise InputError(f'{name} must be a list, or a range such as "log:0.1:10:5".')
        axis = [each for item in listed(value) for each in _swept(name, item)]
        (physical if name in ROAD else parameters)[name] = axis
    if start_file:
        options["initial"] = start_file
    if road:
        parameters["road"] = road
    paths: dict[str, Any] = {
        key: _path(key, value, folder) for key, value in document.items() if key in _PATHS
    }
    if "wide" in document:
        paths["wide"] = checks.flag("wide", document["wide"])
    solver = document["solver"]
    solver = choice("solver", solver) if isinstance(solver, str) else solver
    return Study(solver, parameters, options, paths, physical)


def _popped_road(document: dict[str, Any]) -> Any:
    """Takes the road out of the top of the file or of [model], and gives it as it was written."""
    places = [
        (table, key)
        for table in (document, document["model"])
        for key in table
        if canonical(key) == "road"
    ]
    if len(places) > 1:
        raise InputError("road is given twice. Keep one.")
    return next((table.pop(key) for table, key in places), None)


def _road(declared: Any, folder: Path) -> Road:
    if isinstance(declared, dict):
        return declaration.from_tables(declared)
    return Road.load(_path("road", declared, folder))


def _parameters_in(start_file: str | None) -> list[str]:
    """A study that continues a run, and names no road, has that run's."""
    if start_file is None:
        return []
    from ..results import model_of, storage

    return list(road_parameters(model_of(storage.load(start_file))))


def _fixed(document: dict[str, Any], table: str) -> dict[str, Any]:
    for name, value in document[table].items():
        if name in document["grid"]:
            raise InputError(f"{name} is in both [{table}] and [grid]. Keep one.")
        if isinstance(value, list) and (name in _AXES or name not in _FLAGS):
            raise InputError(f"{name} is a list. To sweep it, move it from [{table}] to [grid].")
    return {name: _as_flag(name, value) for name, value in document[table].items()}


def _swept(name: str, item: Any) -> list[Any]:
    read = swept(_FLAGS.get(name, own_road.PARAMETER)).read
    # A list would be in brackets, so a comma between two numbers is a decimal one.
    if read and isinstance(item, str) and not re.fullmatch(r"\s*[-+]?\d+,\d+\s*%?\s*", item):
        return listed(read(name, item))
    return [_as_flag(name, item)]


def _as_flag(name: str, value: Any) -> Any:
    """Text and numbers mean what they do after the flag of that name."""
    read = _FLAGS.get(name, own_road.PARAMETER).read
    if isinstance(value, list):
        return [each for item in value for each in listed(_as_flag(name, item))]
    if read and (isinstance(value, str) or type(value) in (int, float)):
        return read(name, str(value).strip())
    return value


def _names_a_file(text: str, folder: Path) -> bool:
    return text.lower().endswith(".nc") or (not text.isalpha() and os.path.isfile(folder / text))


def _path(name: str, value: Any, folder: Path) -> str:
    if not isinstance(value, str) or not value.strip() or re.search(r"[\0-\x1f]", value):
        raise InputError(
            f"{name} is {checks.brief(value)}, but must be a path in quotes, written with /."
        )
    if "\ufffd" in value:
        raise InputError(f"{name} has a letter in an unknown encoding. Save the file as UTF-8.")
    return str(folder / checks.as_path(value))
