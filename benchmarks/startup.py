"""How soon a command answers, and what compiling costs."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from .measure import Row, best, duration, figures, seconds

_COMMAND = ("-m", "fluctlanes")
_HARDER = ("--precision 0.001", "--precision 0.001 --m 4", "--rate 0.01")


def _python(*arguments: str, **settings: str) -> None:
    # An installed package has its bytecode cached, so this checkout gets to keep its own.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | settings
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)


def rows() -> Iterator[Row]:
    names = ("--help", "predict")
    jobs = {name: partial(_python, *_COMMAND, name) for name in names}
    times = best(jobs | {"xarray": partial(_python, "-c", "import xarray")})
    for name in names:
        ratio = times[name] / times["xarray"]
        yield Row(
            f"`fluctlanes {name}`: {duration(times[name])}",
            f'`python -c "import xarray"`: {duration(times["xarray"])}',
            f"{figures(ratio)}× the time",
        )
    with tempfile.TemporaryDirectory() as cache:
        job = partial(_python, *_COMMAND, "validate", "--seed", "1", NUMBA_CACHE_DIR=cache)
        first, later = seconds(job), min(seconds(job) for _ in range(3))
        harder = {flags: seconds(partial(job, *flags.split())) for flags in _HARDER}
    yield Row(
        f"`fluctlanes validate`: {duration(later)}",
        f"its first run, which compiles both simulators: {duration(first)}",
        f"{duration(first - later)} to compile, once",
    )
    for flags, time in harder.items():
        yield Row(
            f"`fluctlanes validate {flags}`: {duration(time)}",
            "the same with no flags",
            f"{figures(time / later)}× the time",
        )
