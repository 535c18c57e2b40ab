"""The physical unit of every name. It needs no NumPy, so that flags can be made from it."""

from .model import RULES

# For each dimension that a rule of the road can have: its keyword's ending, and its unit.
_RULE_UNITS = {
    "": ("", "1"),
    "time": ("_s", "s"),
    "speed": ("_kmh", "km/h"),
    "1/speed": ("_per_kmh", "h/km"),
}
RULE_KEYWORDS = {name + _RULE_UNITS[rule.unit][0]: name for name, rule in RULES.items()}
_NAMES = {
    "km/h": "equispaced_velocity velocity slowdown lane_velocity lane_slowdown uniform_slowdown "
    "slowdown_tail slowdown_slow_limit slowdown_fast_limit step_error cutoff_error wave_speed "
    "vehicle_wave_speed wave_speed_error speed speed_low speed_high",
    "s": "time lag compared_lag dt duration burn_in save_every dynamic_spectrum",
    "m": "alpha x position distance distance_low distance_high",
    "1/s": "growth_rate decay_rate",
    "rad/s": "omega resolution",
    "1/h": "rate",
    "1/m": "headway_density",
    "h/km": "speed_density",
    "1/km": "density state_density mode_real mode_imag",
}
_UNITS = {name: unit for unit, names in _NAMES.items() for name in names.split()} | {
    name: _RULE_UNITS[rule.unit][1] for name, rule in RULES.items()
}


def unit_of(name: str) -> str:
    """The physical unit of a variable, coordinate, parameter or option."""
    quantity = name.removesuffix("_stderr").removeprefix("final_").removeprefix("initial_")
    return _UNITS.get(quantity, "1")
