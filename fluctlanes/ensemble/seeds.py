"""Random streams that depend on the seed and the replica, and on nothing else."""

from __future__ import annotations

import numbers
import secrets

import numpy as np

from .. import checks
from ..errors import InputError


def resolve(seed: object) -> int:
    """The checked seed, or a fresh one short enough to type."""
    if seed is None:
        return secrets.randbits(48)
    if isinstance(seed, float | np.floating) and float(seed).is_integer():
        seed = int(seed)
    if (
        isinstance(seed, bool)
        or not isinstance(seed, numbers.Integral)
        or not 0 <= int(seed) < 2**512
    ):
        raise InputError(
            f"seed is {checks.brief(seed)}, but must be a whole number from 0 up, of at most "
            "512 bits. Leave it out to have one drawn."
        )
    return int(seed)


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def derive(seed: int, *key: int) -> int:
    """An independent seed for a part of a larger job."""
    return int(np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)[0]) >> 11
