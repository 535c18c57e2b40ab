"""Result Datasets: their variables, how one is built and read back, their units and files."""

from .attributes import messages_in, model_of, notes_of, options_of, require
from .building import (
    Variables,
    dataset,
    labelled,
    quietly,
)
from .grids import default_modes, reported_modes
from .inputs import in_model_units
from .mean_velocities import predicted_velocities, velocities, velocities_of
from .texts import record

#: The relative error of the theory that `validate` counts as holding, unless it is told another.
DEFAULT_TOLERANCE = 0.05

__all__ = [
    "DEFAULT_TOLERANCE",
    "Variables",
    "dataset",
    "default_modes",
    "in_model_units",
    "labelled",
    "messages_in",
    "model_of",
    "notes_of",
    "options_of",
    "predicted_velocities",
    "quietly",
    "record",
    "reported_modes",
    "require",
    "velocities",
    "velocities_of",
]
