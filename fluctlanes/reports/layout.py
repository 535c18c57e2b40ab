"""Paragraphs and tables, as plain text and as HTML."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

_WIDTH = 88
_CELL = 'style="text-align: left; white-space: nowrap; padding: 0.2em 0.8em"'


class Table(NamedTuple):
    caption: str
    rows: list[list[str]]  # the first is the heading


Block = str | Table | None


class Report(str):
    """Text that a prompt shows without quotes, and a notebook as HTML."""

    html: str

    @classmethod
    def of(cls, blocks: Iterable[str | Table]) -> Report:
        blocks = list(blocks)
        report = cls("\n\n".join(map(_as_text, blocks)))
        # The classes keep a notebook from reading "$" as mathematics.
        opening = '<div class="fluctlanes tex2jax_ignore mathjax_ignore" style="max-width: 60em">'
        report.html = "\n".join([opening, *map(_as_html, blocks), "</div>"])
        return report

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def wrap(text: str) -> str:
    # Keep "1 +/- 2", "k = 3", "4 km/h" and "Seed 5" on one line.
    glued = [_printable(line) for line in text.split("\n")]
    glued = [line.replace(" +/- ", "\0+/-\0").replace(" = ", "\0=\0") for line in glued]
    glued = [re.sub(r"(?<=\d) (?=km|m\b|s\b)|(?<=Seed) |(?<=More:) ", "\0", line) for line in glued]
    lines = [textwrap.fill(line, _WIDTH, break_on_hyphens=False) for line in glued]
    return "\n".join(lines).replace("\0", " ")


def _printable(text: str) -> str:
    """A file's text must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _as_text(block: str | Table) -> str:
    if isinstance(block, str):
        return wrap(block)
    rows = [list(map(_printable, row)) for row in block.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in ruled]
    return "\n".join([wrap(block.caption), *lines] if block.caption else lines)


def _escaped(text: str) -> str:
    return html.escape(_printable(text)).replace(" +/- ", "&nbsp;&plusmn;&nbsp;")


def _as_html(block: str | Table) -> str:
    if isinstance(block, str):
        return "".join(f"<p>{_escaped(line)}</p>" for line in block.split("\n") if line)
    head, *body = (
        "<tr>" + "".join(f"<{tag} {_CELL}>{_escaped(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * len(block.rows), block.rows, strict=False)
    )
    table = f'<table style="margin-left: 0"><thead>{head}</thead><tbody>{"".join(body)}</tbody>'
    return f"{_as_html(block.caption)}{table}</table>"
