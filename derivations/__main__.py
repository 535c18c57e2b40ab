"""Check the theory step by step, and exit with status 1 if any check fails."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from . import STEPS, pages, report


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m derivations", description=__doc__)
    parser.add_argument("steps", nargs="*", type=int, help="check only these steps")
    parser.add_argument(
        "--write-docs",
        nargs="?",
        type=Path,
        const=Path(__file__).parents[1] / "docs",
        metavar="FOLDER",
        help="write the manual's derivation and errata pages instead (default: to docs/)",
    )
    options = parser.parse_args(arguments)
    for step in options.steps:
        if not 1 <= step <= len(STEPS):
            parser.error(f"step is {step}, but must be from 1 to {len(STEPS)}.")
    if options.write_docs is None:
        return 0 if report.run(options.steps) else 1
    try:
        written = pages.write(options.write_docs)
    except OSError as error:
        parser.error(f"cannot write {error.filename}: {error.strerror}. Give an existing folder.")
    print("Wrote", *written)
    return 0


if __name__ == "__main__":
    sys.exit(main())
