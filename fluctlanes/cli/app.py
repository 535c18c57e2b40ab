"""The Typer application, and how a function becomes one of its commands."""

from __future__ import annotations

import contextlib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from .. import interrupts
from ..errors import AccuracyWarning, FluctlanesError, InputError
from ..version import VERSION
from .options import Option, canonical, refuse_ambiguous

INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 100,
        "token_normalize_func": lambda name: canonical(name).replace("_", "-"),
    },
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fluctlanes {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Density fluctuations in multi-lane traffic. Start with: fluctlanes validate"""


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    """Exit with 2 for bad input, 1 for a failed job and 130 if interrupted, with no traceback."""
    try:
        with interrupts.terminable(), warnings.catch_warnings():
            # They are printed from the result, after its table.
            warnings.simplefilter("ignore", AccuracyWarning)
            yield
    except FluctlanesError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except MemoryError:
        print("Error: out of memory. Use fewer vehicles, modes or replicas.", file=sys.stderr)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


@contextlib.contextmanager
def reading_input() -> Iterator[None]:
    """Print the warnings about how a flag or file is read, since no result will record them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"Warning: {text}", file=sys.stderr)


def _command_class(bare: Mapping[str, str]) -> type[TyperCommand]:
    """Typer has no flag whose value may be left out, so the value is filled in first."""

    class Command(TyperCommand):
        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            filled = []
            for this, following in zip(args, [*args[1:], "--"], strict=False):
                if this.startswith("--"):
                    with _plain_errors():
                        refuse_ambiguous(this[2:].partition("=")[0])
                    alone = following.startswith("--") or following == "-h"
                    if alone and canonical(this[2:]) in bare:
                        this = f"{this}={bare[canonical(this[2:])]}"
                filled.append(this)
            return super().parse_args(ctx, filled)

    return Command


def _parameter(name: str, option: Option) -> inspect.Parameter:
    flag = ("--no-" if option.negated else "--") + name.replace("_", "-")
    kind: Any = bool if option.read is None else str | None
    if option.repeats:
        kind = list[str] | None
    if option.metavar.startswith("<"):
        default = typer.Argument(
            ..., help=option.help, metavar=option.metavar.strip("<>"), show_default=False
        )
        kind = str
    else:
        unset = False if option.read is None else None
        default = typer.Option(
            unset, flag, help=option.help, metavar=option.metavar or None, show_default=False
        )
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)


def command(*groups: Mapping[str, Option]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register a function that takes one dict for each group, holding only the flags given.

    Flags left out thus get the Python defaults. A metavar in <> makes a positional argument.
    """

    def register(function: Callable[..., None]) -> Callable[..., None]:
        def run(**texts: Any) -> None:
            with _plain_errors():
                with reading_input():
                    given = [_given(group, texts) for group in groups]
                function(*given)

        parameters = [
            _parameter(name, option) for group in groups for name, option in group.items()
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        text = inspect.getdoc(function) or ""
        bare = {name: o.bare for group in groups for name, o in group.items() if o.bare}
        app.command(
            function.__name__,
            cls=_command_class(bare),
            help=text,
            short_help=text.partition("\n")[0],
        )(run)
        return function

    return register


def _given(group: Mapping[str, Option], texts: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: not option.negated if option.read is None else option.read(name, texts[name])
        for name, option in group.items()
        if texts[name] not in (None, False, [])
    }
