"""Keeps a finished result somewhere else, when it cannot go where it was meant to.

A run may have taken hours, and its program usually ends with the error from a failed save. So the
result is first written to a spare file, and the error says where that is.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ... import interrupts
from ...errors import FluctlanesError, InputError
from .disk import Occupied

#: Characters kept of a name, since its length may be what the file system refused.
_LONGEST_STEM = 60


class Format(NamedTuple):
    """One way to write a result. `write` raises `Occupied` sooner than lose another's file."""

    suffix: str
    write: Callable[[Path], None]
    remark: str = ""  # what differs from the file that was asked for, to end a sentence


def rescued(error: Exception, wanted: Path, formats: Iterable[Format]) -> FluctlanesError:
    """Write a spare file in the first format that works, and give the error to raise."""
    if not isinstance(error, FluctlanesError):
        error = InputError(f"Cannot write {wanted}: {str(error) or type(error).__name__}.")
    with interrupts.held():
        for form in formats:
            for stem in _spare_stems(wanted):
                with contextlib.suppress(Exception):  # whatever went wrong, try the next place
                    spare = _write_numbered(stem, form)
                    return type(error)(error.message, f"This run is saved as {spare}{form.remark}.")
    return type(error)(error.message, "No spare copy could be written either.")


def spare_places(name: str) -> Iterator[Path]:
    """A name like this one that any system allows, in the working, home and temporary folders."""
    plain = "fluctlanes-" + re.sub(r"[^A-Za-z0-9_.-]", "_", name[:_LONGEST_STEM])
    for find_folder in (Path.cwd, Path.home, tempfile.gettempdir):
        try:
            folder = Path(find_folder())
        except (OSError, RuntimeError):  # it was removed, or this account has none
            continue
        if os.path.isdir(folder):
            yield folder / plain


def _spare_stems(wanted: Path) -> Iterator[Path]:
    """Paths without their number and suffix, the nearest to what was wanted first."""
    if wanted.name:
        yield wanted.parent / wanted.stem
    yield from spare_places(wanted.stem or "result")


def _write_numbered(stem: Path, form: Format) -> Path:
    """Write STEM-1, or STEM-2 if that holds something else, and so on."""
    numbered = (Path(f"{stem}-{number}{form.suffix}") for number in itertools.count(1))
    while True:
        spare = next(numbered)
        if not (os.path.islink(spare) or os.path.isdir(spare)):
            with contextlib.suppress(Occupied):
                form.write(spare)
                return spare
