"""Runs the benchmarks, and prints the table of the manual's performance page."""

from __future__ import annotations

import argparse
import platform
import re
import warnings
from importlib import import_module, metadata
from pathlib import Path

import fluctlanes as fl
from fluctlanes.ensemble.cores import cores

from . import OUT

# The peers come last: JAX starts threads that stay.
_PARTS = (
    "precision",
    "motorways",
    "correlations",
    "particles",
    "spde",
    "cores",
    "startup",
    "peers",
)
_PACKAGES = ("numpy", "numba", "pyfftw", "jax", "diffrax", "py-pde", "sdeint")


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
    return (
        f"Measured on {named[1] if named else platform.machine()} with {cores()} cores, "
        f"{platform.system()}, Python {platform.python_version()}, {versions}."
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(_PARTS)}; default all")
    parts = parser.parse_args().parts or _PARTS
    if unknown := set(parts) - set(_PARTS):
        parser.error(f"{', '.join(unknown)} is unknown; the parts are {', '.join(_PARTS)}")
    warnings.simplefilter("ignore", fl.AccuracyWarning)  # these runs skip the burn-in on purpose

    OUT.mkdir(parents=True, exist_ok=True)
    lines = [_machine(), "", "| Work | Against | Measured |", "|---|---|---|"]
    print(*lines, sep="\n")
    for part in (name for name in _PARTS if name in parts):
        for row in import_module(f".{part}", __package__).rows():
            lines.append(row.markdown())
            print(lines[-1], flush=True)
    (OUT / "benchmarks.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(f"\nSaved in {OUT}")


if __name__ == "__main__":
    main()
