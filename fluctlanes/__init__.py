"""Density fluctuations in multi-lane traffic, from particles to closed forms.

The model is that of Worsfold and Rogers (arXiv:2308.07065, doi:10.1209/0295-5075/ad1c05).
Start with :class:`Model` and :func:`validate`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .errors import AccuracyWarning, FluctlanesError, InputError, UnstableError
from .version import VERSION as _VERSION

if _TYPE_CHECKING:
    from . import moments, particles, plot, spde, symbolic, theory
    from .model import Model
    from .model.road import Road
    from .reports import report
    from .results.frequencies import dynamic_spectrum
    from .results.storage import load, save
    from .results.units import Units
    from .studies import sweep
    from .validation import validate

__version__ = _VERSION
__all__ = [
    "AccuracyWarning",
    "FluctlanesError",
    "InputError",
    "Model",
    "Road",
    "Units",
    "UnstableError",
    "dynamic_spectrum",
    "load",
    "moments",
    "particles",
    "plot",
    "report",
    "save",
    "spde",
    "sweep",
    "symbolic",
    "theory",
    "validate",
]

# Names load on first use, so that nobody waits for Numba, SymPy or Matplotlib without need.
_HOMES = {
    "Model": "model",
    "Road": "model.road",
    "Units": "results.units",
    "dynamic_spectrum": "results.frequencies",
    "load": "results.storage",
    "report": "reports",
    "save": "results.storage",
    "sweep": "studies",
    "validate": "validation",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
