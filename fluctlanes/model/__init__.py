"""What is modelled: the parameters, the kernel and the road.

Only the parameters load here. The rest needs NumPy, which the command line's help does without.
"""

from .names import MAX_RATE, PARAMETERS, RULE_KEYWORDS, RULES
from .parameters import (
    Model,
    check_model,
    departures,
    is_declared,
    is_parameter,
    keywords,
    parameter_names,
    road_parameters,
    rules,
)

__all__ = [
    "MAX_RATE",
    "PARAMETERS",
    "RULES",
    "RULE_KEYWORDS",
    "Model",
    "check_model",
    "departures",
    "is_declared",
    "is_parameter",
    "keywords",
    "parameter_names",
    "road_parameters",
    "rules",
]
