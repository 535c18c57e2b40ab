"""What an engine is asked to show, and what it hands over."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Looks(NamedTuple):
    """When to take snapshots, and what they must show beside d.

    A step evaluates N at its prediction of d, and the noise's variance at its middle, and those are
    what a snapshot shows. The control variate needs both at d itself, which costs about a step.
    """

    steps: np.ndarray  # (look,): rising, and counted from now
    with_variance: np.ndarray  # (look,): where this is False, `variance` and `clipped` are not set
    with_nonlinear: bool = False
    at_d: bool = False  # whether the looks `with_variance` evaluate both at d


def only_d(steps: np.ndarray) -> Looks:
    return Looks(steps, with_variance=np.zeros(steps.size, bool))


class Snapshots(NamedTuple):
    """Each replica at each look, in the frame that moves with the background."""

    d: np.ndarray  # (replica, look, state, k = 0 ... M)
    nonlinear: np.ndarray  # the same: d's drift less its linear part; no states unless wanted
    variance: np.ndarray  # (replica, look, channel): the ring's mean of its variance, as clipped
    clipped: np.ndarray  # (replica, look): the share of channels and points where that was negative

    def first(self, replicas: int) -> Snapshots:
        return Snapshots(*(array[:replicas] for array in self))
