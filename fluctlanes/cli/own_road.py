"""The flags --road and --set, which give a road of the user's own and values for its parameters."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from typing import Any

import fluctlanes as fl

from .. import checks
from ..errors import InputError
from ..model import Model, is_declared
from .options import MODEL, Option, flag, swept
from .values import share, word

Flags = dict[str, Any]
#: How the value of any of a road's parameters is read.
PARAMETER = Option(share, "X", "")
_BEFORE_A_NAME = r"[,;\s]+(?=\w+\s*=)"


def _settings(_: str, texts: Sequence[str], *, may_sweep: bool) -> Flags:
    """From each NAME=VALUE. One text may hold several, as in "a=1,b=2"."""
    found = {}
    for setting in (part for text in texts for part in re.split(_BEFORE_A_NAME, text.strip())):
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (name and equals):
            raise InputError(
                f"--set is {checks.brief(setting)}, but must be NAME=VALUE.",
                "For example: --set lorries=0.25.",
            )
        if name in found:
            raise InputError(f"--set gives {name} twice.", "Keep one.")
        option = MODEL.get(name, PARAMETER)
        read = swept(option).read if may_sweep else option.read
        assert read is not None
        found[name] = read(name, value)
    return found


FLAGS = {
    "road": Option(word, "FILE", "A road of your own, as a TOML file of states and moves."),
    "set": Option(
        functools.partial(_settings, may_sweep=False),
        "NAME=X",
        "A value for one of that road's parameters. Repeat it for others.",
        repeats=True,
    ),
}
SWEPT_FLAGS = FLAGS | {
    "set": FLAGS["set"]._replace(
        read=functools.partial(_settings, may_sweep=True), metavar="NAME=X,..."
    )
}


def as_keywords(flags: Flags, earlier: Model | None) -> Flags:
    """The flags with `road` as a Road, and each of `set` under its own name, as `Model` has them.

    Without --road, the road is that of the `earlier` model, of a run that is being continued.
    """
    found = dict(flags)
    settings = found.pop("set", {})
    if isinstance(found.get("road"), str):
        found["road"] = fl.Road.load(found["road"])
    road = found.get("road", earlier.road if earlier and is_declared(earlier) else None)
    for name in settings:
        if name not in MODEL:
            _check_name(name, road)
        elif name in found:
            raise InputError(f"{name} is given by both {flag(name)} and --set.", "Keep one.")
    return found | settings


def _check_name(name: str, road: fl.Road | None) -> None:
    if road is None:
        raise InputError(
            f"--set gives {checks.brief(name)}, but the built-in road has no such parameter.",
            "Name your road's file with --road.",
        )
    if name not in road.parameters:
        raise InputError(
            f"--set gives {checks.brief(name)}, but the road has no such parameter."
            + checks.suggestion(name, road.parameters),
            f"It has {', '.join(road.parameters)}."
            if road.parameters
            else "Declare it in the road's file, under [parameters].",
        )
