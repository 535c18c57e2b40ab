"""The built-in road, as a declaration. With its four parameters at 0, it is the paper's."""

from __future__ import annotations

import functools
from typing import Any

from .declaration import Road


def _free_speed(place: float, lanes: int) -> float | str:
    """1 + σ(J − (L − 1)/2), at lane J or half way between two."""
    offset = place - (lanes - 1) / 2
    return f"1 {'+' if offset > 0 else '-'} {abs(offset):g} * speed_step" if offset else 1


@functools.cache
def road(lanes: int, changes_take_time: bool) -> Road:
    """If changes take time, each has a state astride its two lanes. Those follow the lanes' own."""
    states: dict[str, dict[str, Any]] = {
        f"lane_{lane}": {"lanes": [lane], "free_speed": _free_speed(lane, lanes)}
        for lane in range(lanes)
    }
    moves: list[dict[str, Any]] = []
    for inner in range(lanes - 1):
        for old, new in ((inner, inner + 1), (inner + 1, inner)):
            change = {
                "from": f"lane_{old}",
                "to": f"lane_{new}",
                "rate": "rate * (1 + lane_bias)" if new < old else "rate * (1 - lane_bias)",
                "incentive": "incentive",
            }
            if not changes_take_time:
                moves.append(change)
                continue
            astride = f"lane_{old}_to_{new}"
            states[astride] = {"lanes": [old, new], "free_speed": _free_speed(inner + 0.5, lanes)}
            moves.append(change | {"to": astride, "aim": f"lane_{new}"})
            moves.append({"from": astride, "to": f"lane_{new}", "rate": "1 / change_time"})
    return Road(states, moves)
