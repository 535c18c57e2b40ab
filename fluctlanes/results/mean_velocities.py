"""The variables of mean velocities and shares, which every solver gives in the same way."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import linear
from ..model import Model, is_declared
from ..model import road as roads
from .building import Variables, labelled


def velocities(
    model: Model, slowdown: Any, stderr: Any = None, *, leading: tuple[str, ...] = ()
) -> Variables:
    """Those of the whole road, from its slow-down."""
    star, uniform = linear.equispaced_velocity(model), linear.uniform_slowdown(model)
    return {
        **labelled("velocity", star - slowdown, stderr, leading=leading),
        **labelled("slowdown", slowdown, stderr, leading=leading),
        **labelled("uniform_slowdown", uniform),
        **labelled("fluctuation_slowdown", slowdown - uniform, stderr, leading=leading),
    }


def velocities_of(
    part: str,
    model: Model,
    slowdown: np.ndarray,
    share: np.ndarray,
    slowdown_stderr: np.ndarray | None = None,
    share_stderr: np.ndarray | None = None,
    *,
    leading: tuple[str, ...] = (),
) -> Variables:
    """Those of each "lane", or of each "state". Only a declared road's states are reported."""
    if part == "state" and not is_declared(model):
        return {}
    velocity = linear.equispaced_velocity(model) - slowdown
    variables = labelled(f"{part}_velocity", velocity, slowdown_stderr, leading=leading)
    if part == "lane":
        variables |= labelled("lane_slowdown", slowdown, slowdown_stderr, leading=leading)
    return variables | labelled(f"{part}_share", share, share_stderr, leading=leading)


def predicted_velocities(
    model: Model, means: linear.means.Means, leading: tuple[str, ...] = ()
) -> Variables:
    """All of them, from the theory. Where there is nobody, the velocity is NaN."""
    road = roads.of(model)
    variables = velocities(model, means.loss.sum(-1), leading=leading)
    for part, members in (("lane", road.weights), ("state", np.eye(road.states))):
        members = members * road.occupied[:, None]
        loss, share = means.loss @ members, means.share @ members
        slowdown = loss / np.where(members.any(0), share, np.nan)
        variables |= velocities_of(part, model, slowdown, share, leading=leading)
    return variables
