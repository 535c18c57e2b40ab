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


def _python(*arguments: str, **settings: str) -> None:
    # An installed package has its bytecode cached, so this checkout gets to keep its own.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | settings
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)


def rows() -> Iterator[Row]:
    limits = {"--help": 1, "predict": 2}
    jobs = {name: partial(_python, *_COMMAND, name) for name in limits}
    times = best(jobs | {"xarray": partial(_python, "-c", "import xarray")})
    for name, limit in limits.items():
        ratio = times[name] / times["xarray"]
        yield Row(
            f"`fluctlanes {name}`: {duration(times[name])}",
            f'`python -c "import xarray"`: {duration(times["xarray"])}',
            f"{figures(ratio)}× the time",
            f"{limit}×",
            ratio <= limit,
        )
    with tempfile.TemporaryDirectory() as cache:
        job = partial(_python, *_COMMAND, "validate", "--seed", "1", NUMBA_CACHE_DIR=cache)
        first, later = seconds(job), min(seconds(job) for _ in range(3))
    yield Row(
        f"`fluctlanes validate`: {duration(later)}",
        f"its first run, which compiles both simulators: {duration(first)}",
        f"{duration(first - later)} to compile, once",
    )
