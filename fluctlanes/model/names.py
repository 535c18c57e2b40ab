"""The parameters' names, ranges and units. Flags, study files and labels are made from these."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from .. import checks
from ..messages import Message, Quantity


class Rule(NamedTuple):
    """A parameter of the road that is 0 on the paper's."""

    low: float
    high: float
    symbol: str  # LaTeX
    unit: str  # its physical unit: "1", "s", "km/h" or "h/km"
    help: str
    check: Callable[[str, object, float, float], float] = checks.number


RULES = {
    "change_time": Rule(0, 1e9, r"\tau", "s", "Mean time astride two lanes during a change."),
    "lane_bias": Rule(
        -1, 1, "b", "1", "Preference for changes towards lane 0, between -1 and 1.", checks.between
    ),
    "speed_step": Rule(
        -100, 100, r"\sigma", "km/h", "Rise in free speed from one lane to the next."
    ),
    "incentive": Rule(0, 1e6, r"\iota", "h/km", "How strongly a faster lane attracts a change."),
}
_KEYWORD_ENDINGS = {"1": "", "s": "_s", "km/h": "_kmh", "h/km": "_per_kmh"}
#: Each rule's name in physical units, such as change_time_s, and its own name.
RULE_KEYWORDS = {name + _KEYWORD_ENDINGS[rule.unit]: name for name, rule in RULES.items()}
PARAMETERS = ("vehicles", "lanes", "rate", "beta", "beta0", "m", "alpha", "kernel", *RULES)
#: The physical units of the parameters that are not pure numbers.
PARAMETER_UNITS = {"rate": "1/h", "alpha": "m"} | {
    name: rule.unit for name, rule in RULES.items() if rule.unit != "1"
}
#: Of each pair, either one fixes the other.
ALTERNATIVE = {"m": "alpha", "alpha": "m", "beta": "beta0", "beta0": "beta"}
M_RANGE = (1e-3, 1e6)
MAX_RATE = MAX_BETA = 1e9


def assignment(name: str, value: Any) -> Message:
    """A parameter or option with its value, for a message."""
    shown = Quantity(value, "g", name) if isinstance(value, float) else str(value)
    return Message.from_parts([f"{name} = ", shown])
