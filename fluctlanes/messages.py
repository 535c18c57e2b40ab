"""The text of warnings and errors, with what a program may need to know of it kept as data.

A solver works in the model's units, but its messages may be read beside a result in km/h and
seconds. So a message remembers which of its numbers are times, lengths, speeds or rates:

    Message("duration should be at least {needed:g|duration}.", kind="too_short", needed=70)

After the bar comes the name of a variable, parameter or option that has the same unit, as
`results.variables` lists them. In physical units, a number that is named after a parameter or an
option is written in the model's units too, since either can be typed. A field may hold another
message. A plain `str` serves as a message that has no kind and no units, so an f-string or
`str.join` loses both: use a field, or `join`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

_FIELD = re.compile(r"\{(?P<key>\w+)(?::(?P<form>[^|}]*))?(?:\|(?P<name>\w+))?\}")


class Quantity(NamedTuple):
    """A number in a message that has a physical unit."""

    value: float  # in the model's units
    form: str  # its format, such as ".3g"
    name: str  # of a variable, parameter or option with the same unit


Part = str | Quantity


class Message(str):
    """Text in the model's units. `kind` is what code may test; the words are only for people."""

    kind: str
    parts: tuple[Part, ...]

    def __new__(cls, template: str = "", /, *, kind: str = "", **values: Any) -> Message:
        parts: list[Part] = []
        end = 0
        for field in _FIELD.finditer(template):
            value, form = values[field["key"]], field["form"] or ""
            parts.append(template[end : field.start()])
            if field["name"]:
                parts.append(Quantity(float(value), form or "g", field["name"]))
            else:
                parts += parts_of(value) if isinstance(value, Message) else [format(value, form)]
            end = field.end()
        return cls.from_parts([*parts, template[end:]], kind)

    @classmethod
    def from_parts(cls, parts: Iterable[Part], kind: str = "") -> Message:
        parts = tuple(part for part in parts if part)
        message = super().__new__(cls, _joined(parts, lambda q: format(q.value, q.form)))
        message.kind, message.parts = kind, parts
        return message

    @property
    def is_plain(self) -> bool:
        """Whether the text says all that there is to know."""
        return not self.kind and all(isinstance(part, str) for part in self.parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Message.from_parts, (self.parts, self.kind)


def kind_of(message: str) -> str:
    return message.kind if isinstance(message, Message) else ""


def parts_of(message: str) -> tuple[Part, ...]:
    return message.parts if isinstance(message, Message) else (message,)


def join(*messages: str, separator: str = " ") -> Message:
    """The messages that are not empty, as one. It has the kind of the first that has any."""
    parts: list[Part] = []
    for message in filter(None, messages):
        parts += [separator, *parts_of(message)]
    return Message.from_parts(parts[1:], next(filter(None, map(kind_of, messages)), ""))


def written(message: str, write: Callable[[Quantity], str]) -> str:
    """The text, with each quantity as `write` gives it: in physical units, say."""
    return _joined(parts_of(message), write)


def _joined(parts: Iterable[Part], write: Callable[[Quantity], str]) -> str:
    return "".join(write(part) if isinstance(part, Quantity) else part for part in parts)
