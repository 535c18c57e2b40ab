"""Where a command's result goes: the screen, a file, a picture."""

from __future__ import annotations

import contextlib
import functools
import itertools
import json
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import typer
import xarray as xr

from .. import checks, interrupts, messages, results
from ..errors import FluctlanesError, InputError
from ..model import Model, physical
from ..reports import layout, report
from ..results import reading, storage, texts
from ..results.variables import MEASURED
from . import tidy_csv
from .app import INTERRUPTED

# The solver records these as it resolved them, so they may differ from the flags of the same run.
_RESOLVED = ("dt", "duration", "burn_in", "methods", "initial")
_JSON_ATTRIBUTES = ("model", "options", "warnings", "units", "runs")
_SIGNATURE = {"Creator": "fluctlanes"}  # of pictures
_SIGNED = rb"Creator(\0| \()fluctlanes|<dc:title>fluctlanes<"  # in a PNG or PDF, or an SVG
_PICTURES = (".png", ".pdf", ".svg", ".gif")
_ANIMATION_DPI = 100  # a GIF is for a screen, and holds every frame
# The kinds of warning that are only about averages and their error bars.
_OF_AVERAGES = ("too_short", "step_bias", "start_bias")
# A run that was asked for any of these is wanted for its averages.
_ASKED_FOR = {"lag", "distance", "speed", "shift", "step_error", "cutoff_error"}


def claim(
    wishes: Mapping[str, Any], solver: str, model: Model, options: Mapping[str, Any]
) -> Path | None:
    """The --out path, after checking that it can be written and that nothing would be lost."""
    if wishes.get("wide"):
        _check_wide(wishes.get("out"), options.get("solver"))
    if "out" not in wishes:
        return None
    path = checks.as_path(wishes["out"])
    if not tidy_csv.is_csv(path):
        storage.netcdf_path(wishes["out"])
    storage.check_writable(path)
    if path.exists() and not wishes.get("force"):
        of_table = functools.partial(tidy_csv.may_hold, wide=wishes.get("wide", False))
        may_hold = of_table if tidy_csv.is_csv(path) else _may_hold
        storage.check_replaceable(path, may_hold(path, solver, model, options))
    return path


def _check_wide(out: str | None, solver: str | None) -> None:
    if out is None or not tidy_csv.is_csv(checks.as_path(out)):
        raise InputError(
            "--wide shapes a CSV file.", "Name one with --out, as in --out points.csv."
        )
    if solver == "theory.dispersion":
        raise InputError(
            "--wide leaves out what runs along k, and dispersion gives nothing else.",
            "Leave --wide out.",
        )


def _may_hold(path: Path, solver: str, model: Model, options: Mapping[str, Any]) -> bool:
    """False if the file is plainly from another run. Saving decides afterwards."""
    try:
        old = storage.load(path)
        recorded = results.options_of(old)
        same = old.attrs["solver"] == solver and results.model_of(old) == model
    except InputError:
        return False
    asked = {k: v for k, v in options.items() if k in recorded and k not in _RESOLVED}
    unseeded = "seed" in recorded and "seed" not in options and options.get("noise", True)
    return same and not unseeded and all(v in (recorded[k], "auto") for k, v in asked.items())


class Picture(NamedTuple):
    path: Path
    force: bool
    redrawn: bool  # its data file was there already, beside it
    data: Path | None  # where the result itself is saved

    def replaceable(self) -> bool:
        """A picture may replace only one that was drawn from the same data file."""
        return self.redrawn and bool(re.search(_SIGNED, self.path.read_bytes()))


def is_animation(name: str | Path) -> bool:
    return str(name).lower().endswith(".gif")


def refuse_animation(wishes: Mapping[str, Any]) -> None:
    """For a command whose result has no frames to play."""
    if is_animation(wishes.get("plot", "")):
        raise InputError(
            "A .gif plays the frames of one run of particles or spde.",
            "For this command, end the picture's name in .png, .pdf or .svg.",
        )


def claim_picture(name: str, wishes: Mapping[str, Any], data: Path | None) -> Picture:
    path = checks.as_path(name)
    if path.suffix.lower() not in _PICTURES:
        raise InputError(
            f"The picture's name is {name!r}, but must end in .png, .pdf, .svg or .gif."
        )
    storage.check_writable(path)
    beside = data and data.exists() and data.absolute().with_suffix(path.suffix) == path.absolute()
    picture = Picture(path, bool(wishes.get("force")), bool(beside), data)
    if path.exists() and not picture.force:
        if not (os.access(path, os.R_OK) and picture.replaceable()):
            raise InputError(
                f"{path} already exists. Choose another path, or replace it with --force."
            )
        storage.check_replaceable(path, True)
    return picture


def deliver(result: xr.Dataset, wishes: Mapping[str, Any], path: Path | None) -> None:
    """Print the result and save it. Whichever of the two fails, the result is kept in a file."""
    failures = Failures()
    try:
        with failures.noted():
            _show(_as_shown(result, wishes), wishes)
    finally:
        if path:
            with failures.noted():
                keep(result, path, wishes.get("force", False), wishes.get("wide", False))
    if failures.errors and not path:
        formats = storage.netcdf_formats(result)
        failures.errors = [storage.rescued(failures.errors[0], Path("result.nc"), formats)]
    if failures.errors and "plot" in wishes:  # the command ends here, before it would draw
        with failures.noted():
            illustrate(result, [claim_picture(wishes["plot"], wishes, path)], wishes)
    failures.raise_any()


class Failures:
    """Holds errors back, so that one file that cannot be written does not cost the others."""

    def __init__(self) -> None:
        self.errors: list[FluctlanesError] = []

    @contextlib.contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except FluctlanesError as error:
            self.errors.append(error)

    def raise_any(self) -> None:
        if self.errors:
            text = messages.join(*(error.message for error in self.errors), separator="\n")
            raise type(self.errors[0])(text)


def _as_shown(result: xr.Dataset, wishes: Mapping[str, Any]) -> xr.Dataset:
    """A short run that was made only for a picture shows its frames, and no averages.

    Their error bars would be unsound. Since they are not shown, the warnings about them go too.
    """
    notes = results.notes_of(result)
    is_for_picture = "plot" in wishes and not {"out", "json", "details"} & set(wishes)
    has_only_frames = result.sizes.get("time", 0) > 1 and not _ASKED_FOR & set(result.variables)
    if not (is_for_picture and has_only_frames and "too_short" in map(messages.kind_of, notes)):
        return result
    averages = [name for name in result if str(name).removesuffix("_stderr") in MEASURED]
    kept = [note for note in notes if messages.kind_of(note) not in _OF_AVERAGES]
    return result.drop_vars(averages).assign_attrs(warnings=json.dumps(kept))


def _show(result: xr.Dataset, wishes: Mapping[str, Any]) -> None:
    if wishes.get("json"):
        text = json.dumps(_document(result), allow_nan=False)
    else:
        text = report(result, details=wishes.get("details", False), warnings=False)
    try:
        print(text, flush=True)
    except OSError as error:
        sys.stdout = None
        if not isinstance(error, BrokenPipeError):  # which only means `| head` has enough
            raise FluctlanesError(f"Cannot print the result: {error.strerror}.") from None
    except UnicodeEncodeError:  # such as a kernel's text, on a terminal that has only ASCII
        print(text.encode("ascii", "backslashreplace").decode(), flush=True)
    warn(result)


def warn(result: xr.Dataset) -> None:
    for note in results.notes_of(result):
        print(layout.wrap(f"Warning: {note}"), file=sys.stderr)


def keep(result: xr.Dataset, path: Path, force: bool, wide: bool = False) -> None:
    """Save the result. If that fails it goes to a spare file, which the error names."""
    with interrupts.held():
        if tidy_csv.is_csv(path):
            _save_table(result, path, force, wide)
        else:
            storage.save(result, path, force=force)
        print(f"Saved {path}", file=sys.stderr)


def _save_table(result: xr.Dataset, path: Path, force: bool, wide: bool) -> None:
    try:
        tidy_csv.save(result, path, force=force, wide=wide)
    except Exception as error:
        table = storage.Format(path.suffix, functools.partial(tidy_csv.save, result, wide=wide))
        formats = itertools.chain([table], storage.netcdf_formats(result))
        raise storage.rescued(error, path, formats) from None


def illustrate(result: xr.Dataset, pictures: Sequence[Picture], wishes: Mapping[str, Any]) -> None:
    if pictures:
        from .. import plot

        paint = plot.animate if is_animation(pictures[0].path) else plot.show
        draw(result, lambda whole, figure: paint(_as_shown(whole, wishes), figure), pictures)


def draw(
    result: xr.Dataset, paint: Callable[[xr.Dataset, Any], object], pictures: Sequence[Picture]
) -> None:
    """Paint on a new figure, which needs no display, and write each picture.

    For a GIF, `paint` returns the animation.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.6, 4.2), layout="constrained")
    try:
        painted = paint(result, figure)
    except Exception as error:
        if pictures[0].data:
            raise
        raise storage.rescued(error, pictures[0].path, storage.netcdf_formats(result)) from None
    failures = Failures()
    for picture in pictures:
        with failures.noted(), interrupts.held():
            _keep_picture(result, painted if is_animation(picture.path) else figure, picture)
    failures.raise_any()


def _keep_picture(result: xr.Dataset, drawing: Any, picture: Picture) -> None:
    def write(path: Path, replace: bool | Callable[[], bool] = False) -> None:
        with storage.atomic(path, replace) as temporary:
            if is_animation(path):
                temporary.write_bytes(_gif(drawing))
            else:
                drawing.savefig(temporary, format=path.suffix[1:], dpi=200, metadata=_SIGNATURE)

    try:
        write(picture.path, picture.force or picture.replaceable)
    except Exception as error:
        formats: Iterable[storage.Format] = [storage.Format(picture.path.suffix, write)]
        if not picture.data:  # if no picture can be made, keep what it was to show
            formats = itertools.chain(formats, storage.netcdf_formats(result))
        raise storage.rescued(error, picture.path, formats) from None
    print(f"Saved {picture.path}", file=sys.stderr)


def _gif(animation: Any) -> bytes:
    """Pillow knows a format only by the ending of the file's name."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "frames.gif")
        animation.save(path, dpi=_ANIMATION_DPI)
        return path.read_bytes()


def finish(result: xr.Dataset) -> None:
    if not result.attrs["complete"]:
        raise typer.Exit(INTERRUPTED)


def _document(result: xr.Dataset) -> dict[str, Any]:
    """Attributes, then variables as nested lists. Replicas' states are left to the file."""
    document = {
        name: json.loads(value) if name in _JSON_ATTRIBUTES else value
        for name, value in result.attrs.items()
        if name != texts.DETAILS
    }
    document["complete"] = bool(document["complete"])
    if scales := reading.scales_of(result):
        fixed = reading.fixed_parameters(result) | reading.known_options(result)
        document["physical"] = physical.keywords_for(fixed, scales)
    small = result.drop_dims(["replica", "start", "vehicle", "x"], errors="ignore")
    small = small.drop_vars(texts.POINT_DETAILS, errors="ignore")
    document["dims"] = {name: variable.dims for name, variable in small.variables.items()}
    for name, variable in small.variables.items():
        values = variable.values
        if values.dtype.kind == "f":  # JSON has no NaN or infinity
            values = np.where(np.isfinite(values), values.astype(object), np.array(None))
        document[str(name)] = values.tolist()
    return document
