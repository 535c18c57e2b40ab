"""Reads the three tables of a declaration, and refuses what cannot be a road.

Each refusal names the state, move or key that is wrong, and says what to do.
"""

from __future__ import annotations

import contextlib
import keyword
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ... import checks
from ...errors import InputError
from .. import physical
from ..kernels import expression, syntax, trees
from ..names import PARAMETERS, RULES
from . import numbers
from .parts import Move, Parts, State, state_label

MAX_STATES = 255  # the particles keep a vehicle's state in one byte
MAX_MOVES = 1024  # four for each of those states
_LONGEST_NAME = 60

#: The model's own parameters that an expression may use.
BUILT_IN = ("rate", *RULES)
# A road's parameter becomes a keyword, an attribute and an axis of sweeps, so these are taken.
_TAKEN = {
    "a parameter that every model has": {
        *PARAMETERS,
        *physical.ROAD,
        *("free_speed_kmh", "length_km", "replace", "road", "self"),
    },
    "a constant in expressions": {"s", "S", "e", "E", "pi", "Pi", "PI"},
    "an option of the solvers": {
        *physical.OPTIONS,
        *("background", "burn_in", "check_cutoff", "check_step", "control", "correlations"),
        *("cutoff", "distances", "dt", "duration", "initial", "lags", "linear", "method"),
        *("methods", "modes", "noise", "precision", "progress", "replicas", "save_every", "seed"),
        *("settled_start", "speeds", "times", "tolerance", "workers"),
    },
    "a dimension of results": {
        *("distance", "k", "lag", "lane", "lane_mode", "level", "omega", "other_lane", "partner"),
        *("point", "replica", "shift", "speed", "start", "state", "state_name", "time", "vehicle"),
        "x",
    },
    "a heading in the files of results": {
        *("complete", "dims", "format_version", "grid", "model", "options", "physical", "quantity"),
        *("run", "solver", "status", "stderr", "units", "value", "verdict", "version", "warnings"),
    },
}
_STATE_KEYS = ("lanes", "free_speed", "size", "share")
_MOVE_KEYS = ("from", "to", "rate", "incentive", "aim")


def read(states: Any, moves: Any, parameters: Any) -> tuple[Parts, dict[str, float]]:
    """The checked parts, and the parameters' defaults."""
    defaults = _parameters(parameters)
    known = [*defaults, *BUILT_IN]
    found = _states(states, known)
    parts = Parts(found, _moves(moves, [state.name for state in found], known))
    _check_lanes(parts)
    _check_ways_back(parts)
    _check_classes(parts)
    _check_defaults(parts, defaults)
    return parts, defaults


def names_used(parts: Parts) -> set[str]:
    used: set[str] = set()
    parts.evaluated(lambda number, key, where: used.update(numbers.names_in(number)))
    return used


def check_keys(table: Mapping[Any, Any], known: Collection[str], where: str) -> None:
    for key in table:
        if key not in known:
            raise InputError(
                f"{where} has the unknown key {checks.brief(key)}.{checks.suggestion(key, known)}",
                f"Its keys are {', '.join(known)}.",
            )


def _require_table(value: Any, what: str, example: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(
            f"{what} is {checks.brief(value)}, but must be a table (a dict in Python).",
            f"For example: {example}.",
        )
    return value


def _parameters(table: Any) -> dict[str, float]:
    defaults = {}
    table = _require_table({} if table is None else table, "parameters", "lorries = 0.15")
    for name, default in table.items():
        is_name = isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)
        if not is_name or keyword.iskeyword(name) or len(name) > _LONGEST_NAME:
            raise InputError(
                f"A parameter is named {checks.brief(name)}, which cannot stand in an expression.",
                "Use letters, digits and _, begin with a letter, and avoid Python's keywords.",
            )
        for what, taken in _TAKEN.items():
            if name in taken:
                usable = " Expressions can use it without declaring it." if name in BUILT_IN else ""
                raise InputError(
                    f"The parameter {name!r} has the name of {what}.", f"Rename it.{usable}"
                )
        defaults[name] = parameter_value(name, _default(name, default))
    return defaults


def _default(name: str, given: object) -> object:
    """In quotes, a default may be a percentage or arithmetic, as it may be after --set."""
    if isinstance(given, str):
        text = _without_percent(given)
        with contextlib.suppress(syntax.Refusal), np.errstate(all="ignore"):
            if not numbers.names_in(text):
                return float(trees.fold(expression.formula(text), np.nan))
    elif not isinstance(given, list | tuple | Mapping):
        return given
    raise InputError(
        f"The parameter {name!r} is {checks.brief(given)}, but its default must be one number.",
        'Write it like 0.15, "15%" or "1/3". Lists of values belong in a sweep.',
    )


def _without_percent(text: str) -> str:
    text = expression.one_line(text)
    percent = re.fullmatch(r"([-+]?\d+(?:\.\d+)?) ?%", text)
    return f"{float(percent[1]) / 100:.15g}" if percent else text


def parameter_value(name: str, value: object) -> float:
    return checks.number(name, value, -1e15)


def _number(value: Any, key: str, where: str, known: Sequence[str]) -> float | str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(np.clip(value, -1e300, 1e300))  # a longer integer would not fit a float
    if not isinstance(value, str):
        raise InputError(
            f"The {key} of {where} is {checks.brief(value)}, not a number or an expression.",
            'Write an expression as text, such as "2 * rate".',
        )
    text = _without_percent(value)
    try:
        used = numbers.names_in(text)
    except syntax.Refusal as reason:
        raise InputError(
            f"The {key} of {where}, {checks.brief(text)}, cannot be used: {reason}."
        ) from None
    for name in used:
        if name in PARAMETERS and name not in known:
            raise InputError(
                f"The {key} of {where} uses {name}, which a road cannot depend on.",
                f"Use one of {', '.join(known)}, or declare a parameter of your own.",
            )
        if name not in known:
            raise InputError(
                f"The {key} of {where} uses the unknown name {checks.brief(name)}."
                + checks.suggestion(name, known),
                f"Declare it under parameters, or use one of {', '.join(known)}.",
            )
    return text


def _states(table: Any, known: Sequence[str]) -> tuple[State, ...]:
    table = _require_table(table, "states", "inner = { lanes = [0] }")
    if not 1 <= len(table) <= MAX_STATES:
        raise InputError(
            f"The road has {len(table)} states, but must have from 1 to {MAX_STATES}.",
            "List them under states, as in inner = { lanes = [0] }." if not table else "Use fewer.",
        )
    states = []
    for name, given in table.items():
        is_name = isinstance(name, str) and name.isprintable() and "\ufffd" not in name
        if not (is_name and name.strip() and len(name) <= _LONGEST_NAME):
            raise InputError(
                f"A state is named {checks.brief(name)}, but a name must be text of 1 to "
                f"{_LONGEST_NAME} printable characters.",
                "Rename it, and save any file as UTF-8.",
            )
        where = state_label(name)
        given = _require_table(given, f"The {where}", f"{name} = {{ lanes = [0] }}")
        check_keys(given, _STATE_KEYS, f"The {where}")
        state = State(
            name=str(name),
            lanes=_lanes(given.get("lanes"), where),
            free_speed=_number(given.get("free_speed", 1), "free_speed", where, known),
            size=_number(given.get("size", 1), "size", where, known),
            share=_number(given["share"], "share", where, known) if "share" in given else None,
        )
        states.append(state)
    return tuple(states)


def _lanes(given: Any, where: str) -> tuple[int, ...]:
    remedy = "Give one lane, as in lanes = [0], or two adjacent ones, as in lanes = [0, 1]."
    if given is None:
        raise InputError(f"The {where} has no lanes.", remedy)
    listed = given.tolist() if isinstance(given, np.ndarray) else given
    listed = listed if isinstance(listed, list | tuple) else [listed]
    lanes = tuple(
        checks.count(f"A lane of {where}", lane, 0, checks.MAX_LANES - 1) for lane in listed
    )
    if not (len(lanes) == 1 or (len(lanes) == 2 and abs(lanes[0] - lanes[1]) == 1)):
        raise InputError(f"The {where} has the lanes {checks.brief(list(lanes))}.", remedy)
    return lanes


def _moves(listed: Any, names: list[str], known: Sequence[str]) -> tuple[Move, ...]:
    example = '{ from = "inner", to = "outer", rate = "rate" }'
    listed = [] if listed is None else listed
    if not isinstance(listed, list | tuple):
        raise InputError(
            f"moves is {checks.brief(listed)}, but must be a list.",
            f"Write moves = [{example}, ...], or head each move with [[moves]].",
        )
    if len(listed) > MAX_MOVES:
        raise InputError(
            f"The road has {len(listed)} moves; the limit is {MAX_MOVES}.", "Use fewer."
        )
    moves = []
    for number, given in enumerate(listed, 1):
        given = _require_table(given, f"Move {number}", example)
        where = f"move {number}"
        if "from" in given and "to" in given:
            where += f" (from {checks.brief(given['from'])} to {checks.brief(given['to'])})"
        subject = where[0].upper() + where[1:]
        check_keys(given, _MOVE_KEYS, subject)
        for key in ("from", "to", "rate"):
            if key not in given:
                raise InputError(f"{subject} has no {key!r}.", f"A move is like {example}.")
        move = Move(
            source=_state_index(given["from"], "from", where, names),
            target=_state_index(given["to"], "to", where, names),
            aim=_state_index(given.get("aim", given["to"]), "aim", where, names),
            rate=_number(given["rate"], "rate", where, known),
            incentive=_number(given.get("incentive", 0), "incentive", where, known),
        )
        if move.source == move.target:
            raise InputError(f"{subject} leads nowhere.", "Remove it, or change its 'to'.")
        moves.append(move)
    return tuple(moves)


def _state_index(name: Any, key: str, where: str, names: list[str]) -> int:
    if not isinstance(name, str) or name not in names:
        raise InputError(
            f"The {key!r} of {where} is {checks.brief(name)}, which is no state."
            + checks.suggestion(name, names),
            f"The states are {', '.join(names)}.",
        )
    return names.index(name)


def _check_lanes(parts: Parts) -> None:
    filled = {lane for state in parts.states for lane in state.lanes}
    if empty := sorted(set(range(parts.lanes)) - filled):
        outermost = max(parts.states, key=lambda state: max(state.lanes))
        raise InputError(
            f"No state is in lane {empty[0]}, though {state_label(outermost.name)} is in lane "
            f"{parts.lanes - 1}.",
            "Number the lanes from 0, without gaps.",
        )


def _check_ways_back(parts: Parts) -> None:
    reachable = parts.reachable()
    for index, move in enumerate(parts.moves):
        if not reachable[move.target, move.source]:
            source, target = parts.states[move.source].name, parts.states[move.target].name
            raise InputError(
                f"The {state_label(source)} is left for good: after {parts.move_label(index)} "
                "there is no way back to it, so it would end up empty.",
                f"Add a move that leads back from {target!r}, or remove this one.",
            )


def _check_classes(parts: Parts) -> None:
    """One state of each class gives the class's share, but for one class that takes the rest."""
    classes, without_share = parts.classes(), []
    for number in range(classes.max() + 1):
        members = [state for state, its in zip(parts.states, classes, strict=True) if its == number]
        giving = [state.name for state in members if state.share is not None]
        if len(giving) > 1:
            raise InputError(
                f"The states {giving[0]!r} and {giving[1]!r} both have a share, but moves connect "
                "them, so they are one class of vehicles.",
                "Give the whole class's share on one of them.",
            )
        if not giving:
            without_share.append(members[0].name)
    if len(without_share) > 1:
        raise InputError(
            f"No moves connect the states {without_share[0]!r} and {without_share[1]!r}, so they "
            "are separate classes of vehicles, and neither has a share.",
            "Give every class but one a share, as in share = 0.15, or add moves between them.",
        )
    if not without_share:
        giving = [state.name for state in parts.states if state.share is not None]
        raise InputError(
            f"Every class of vehicles has a share (on {', '.join(map(repr, giving))}), but one "
            "must have none, and take the rest.",
            "Remove one share.",
        )


def _check_defaults(parts: Parts, defaults: Mapping[str, float]) -> None:
    """Check each number that needs no model. A model checks all of them at its own values."""
    used = names_used(parts)
    for name in defaults:
        if name not in used:
            raise InputError(
                f"The parameter {name!r} is declared, but no state or move uses it.",
                "Use it in an expression, or remove it.",
            )

    def value_if_known(number: float | str, key: str, where: str) -> float | None:
        is_known = set(numbers.names_in(number)) <= set(defaults)
        return numbers.value(number, key, where, defaults) if is_known else None

    states = parts.evaluated(value_if_known).states
    numbers.check_shares({state.name: state.share for state in states if state.share is not None})
