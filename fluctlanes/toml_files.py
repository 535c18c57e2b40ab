"""Reads a TOML file however an editor saved it, and says how to mend one that is not valid."""

from __future__ import annotations

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError

_MAX_BYTES = 2**22
# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans("−\xa0\u202f", "-  ", "\ufeff\u200b\x1a")
_FENCE = re.compile(r"(?m)^\ufeff?```\w*[ \t]*$")  # round text that was copied from Markdown
_TOKEN = re.compile(
    r"""(?P<valid> \#.* | "{3}[\s\S]*?"{3} | '{3}[\s\S]*?'{3} | "(?:\\.|[^"\\\n])*" | '[^'\n]*' )
    | ["“”„] (?P<double>[^"“”„\n]*) ["“”]
    | ['‘’] (?P<single>[^'\n]{0,4096}?) ['‘’] (?=[^\S\n]*(?:[,\]}\#\n]|$))
    | [^\x20-\x7e]""",
    re.VERBOSE,
)


def read(path: Path, what: str) -> str:
    """Its text. Bytes of an unknown code page become U+FFFD, which only a comment may hold."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}.", f"Give a {what}'s file."
        ) from None
    text = content.decode(json.detect_encoding(content), errors="replace")
    if re.search(r"[\0-\x08]", text) or len(content) > _MAX_BYTES:
        raise InputError(
            f"{path}: this is not a {what}.", "Give a text file in TOML, of at most 4 MiB."
        )
    text = re.sub(r"\r+\n?", "\n", text)
    return _TOKEN.sub(_plain, _FENCE.sub("", text))


def _plain(token: re.Match[str]) -> str:
    """Undo typography, but never between quotes: a path may hold any of those characters."""
    if token["double"] is not None:
        return f'"{token["double"]}"'
    if token["single"] is not None:
        return f"'{token['single']}'"
    return token["valid"] or token[0].translate(_TYPOGRAPHY)


def parse(text: str) -> dict[str, Any]:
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
        r"=\s*[-+]?[\d.]+,\d+\s*($|}|,\s*[A-Za-z])": "It has a decimal comma; use a point, and no "
        "separator for thousands. A list needs brackets: [1, 5].",
        r"\{[^}]*$": "A table in { } must be on one line.",
        r",\s*}": "A table in { } takes no comma after its last key.",
        r"\{\s*\"?\w+\"?\s*:": "Write = in place of :, as in { lanes = [0] }.",
        r"\\": "Write a path with / or in single quotes.",
        r"(?i)=\s*(true|false|yes|no|on|off)\s*$": "Write true or false, in lower case.",
        r"=[^\"']*([%*/^]|\bpi\b)": 'Percentages and arithmetic need quotes: "5%", "pi/25".',
        r"=\s*[A-Za-z]": 'Text needs quotes, as in solver = "particles" or to = "outer".',
        r"(?<!\d)\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.5.",
        r"^\{.*}\s*,?\s*$": "Each item of a list needs a comma after it; see the line above.",
        r"^[^{]*=\s*[^\s\[{\"'].*,": "A list needs brackets: [0.1, 1, 10].",
    }
    return next((f" {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
