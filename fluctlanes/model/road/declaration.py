"""`Road`: a road as its user declares it, in Python or in a TOML file."""

from __future__ import annotations

import dataclasses
import json
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ... import checks, toml_files
from ...errors import InputError
from ...messages import join
from . import tables
from .parts import Parts

_TABLES = ("states", "moves", "parameters")


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Road:
    """The states that a vehicle can be in, and its moves between them.

    Pass it to :class:`Model` as ``road``. It is data, checked when made, and cannot be changed.
    ``print(road)`` gives it as a file that :meth:`load` reads. It may have up to 255 states and
    1,024 moves; the theory takes up to 64 states.

    Any number may be an expression, as text, in the road's `parameters` and in the model's
    ``rate``, ``change_time``, ``lane_bias``, ``speed_step`` and ``incentive``.

    Parameters
    ----------
    states : dict
        For each state's name, a dict with the keys

        - ``lanes``: the lane that it fills, as in ``[0]``, or two adjacent ones;
        - ``free_speed``: its speed with nobody ahead; the default is 1;
        - ``size``: the factor on its slowing of those behind; the default is 1;
        - ``share``: the share of the vehicles in its *class*, the states that moves connect it to.
          One state of each class has it, except in one class, which takes the rest.
    moves : list of dict, optional
        Each has the keys

        - ``from`` and ``to``: names of states;
        - ``rate``: how often a vehicle in ``from`` makes this move;
        - ``incentive``: the rate is multiplied by 2/(1 + exp(−z)), where z is this times the speed
          that the vehicle would gain, where it is, in the state ``aim``; the default is 0;
        - ``aim``: the default is ``to``. Give it if ``to`` is only a state on the way.
    parameters : dict, optional
        Names, with their default values. Each becomes a parameter of the model.

    Examples
    --------
    >>> road = fl.Road(
    ...     states={
    ...         "inner": {"lanes": [0]},
    ...         "outer": {"lanes": [1]},
    ...         "lorry": {"lanes": [0], "free_speed": 0.7, "size": 2, "share": "lorries"},
    ...     },
    ...     moves=[
    ...         {"from": "inner", "to": "outer", "rate": "rate", "incentive": 3},
    ...         {"from": "outer", "to": "inner", "rate": "rate", "incentive": 3},
    ...     ],
    ...     parameters={"lorries": 0.125},
    ... )
    >>> model = fl.Model(vehicles=64, beta=3, m=2, road=road)
    >>> model.lanes, model.replace(lorries=0.25).lorries
    (2, 0.25)
    """

    # As JSON. Roads are compared by this, and it keeps the order of the states.
    _text: str
    _parts: Parts = dataclasses.field(compare=False)

    def __init__(
        self,
        states: Mapping[str, Mapping[str, Any]] | None = None,
        moves: Sequence[Mapping[str, Any]] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        parts, defaults = tables.read({} if states is None else states, moves, parameters)
        object.__setattr__(self, "_parts", parts)
        object.__setattr__(self, "_text", json.dumps(_as_tables(parts, defaults)))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Road:
        """Read a road from a TOML file, which has the same tables and keys.

        Examples
        --------
        >>> from pathlib import Path
        >>> _ = Path("mine.toml").write_text(str(fl.Model(lanes=3).road))
        >>> list(fl.Road.load("mine.toml").states)
        ['lane_0', 'lane_1', 'lane_2']
        """
        file = checks.as_path(path)
        text = toml_files.read(file, "road")
        try:
            return from_tables(toml_files.parse(text))
        except InputError as error:
            raise InputError(join(f"{file}:", error.problem), error.remedy) from None

    @property
    def states(self) -> dict[str, dict[str, Any]]:
        """A copy of that table. Change it, and pass it to `Road`, to make a variant."""
        return to_tables(self)["states"]

    @property
    def moves(self) -> list[dict[str, Any]]:
        """A copy of that list."""
        return to_tables(self)["moves"]

    @property
    def parameters(self) -> dict[str, float]:
        """A copy of the parameters' defaults."""
        return to_tables(self)["parameters"]

    def __repr__(self) -> str:
        return f"Road({', '.join(f'{name}={table!r}' for name, table in to_tables(self).items())})"

    def __str__(self) -> str:
        lines = []
        if built_in := [name for name in tables.BUILT_IN if name in tables.names_used(self._parts)]:
            lines.append(f"# From the model, this road takes {', '.join(built_in)}.")
        if self.moves:  # first, since a key after a [table] would belong to that table
            lines += ["moves = [", *(f"  {_toml(move)}," for move in self.moves), "]", ""]
        for name, table in (("parameters", self.parameters), ("states", self.states)):
            if table:
                lines += [f"[{name}]", *(_toml_pair(*pair) for pair in table.items()), ""]
        return "\n".join(lines)


def parts_of(road: Road) -> Parts:
    return road._parts


def to_tables(road: Road) -> dict[str, Any]:
    """The road as JSON's dicts and lists, in which a result records it."""
    return json.loads(road._text)


def from_tables(document: Mapping[str, Any]) -> Road:
    for name in ("parameters", "states"):
        table = document.get(name)
        if isinstance(table, Mapping) and isinstance(table.get("moves"), list):
            raise InputError(
                f"moves comes after [{name}], and so belongs to that table.",
                "Put it at the top of the file, or head each move with [[moves]].",
            )
    tables.check_keys(document, _TABLES, "The road")
    return Road(**document)


def _as_tables(parts: Parts, defaults: Mapping[str, float]) -> dict[str, Any]:
    """Without what is at its default, so that equal roads have one text."""
    states: dict[str, Any] = {}
    for state in parts.states:
        given = {"free_speed": state.free_speed, "size": state.size}
        states[state.name] = {"lanes": state.lanes} | {k: v for k, v in given.items() if v != 1}
        if state.share is not None:
            states[state.name]["share"] = state.share
    names, moves = list(states), []
    for move in parts.moves:
        moves.append({"from": names[move.source], "to": names[move.target], "rate": move.rate})
        if move.incentive != 0:
            moves[-1]["incentive"] = move.incentive
        if move.aim != move.target:
            moves[-1]["aim"] = names[move.aim]
    return {"states": states, "moves": moves, "parameters": dict(defaults)}


def _toml(value: Any) -> str:
    """JSON's numbers, lists and texts are TOML's too."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_toml_pair(*pair) for pair in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _toml_pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"
