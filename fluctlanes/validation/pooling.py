"""Joins the averages of two runs of one simulation, the second of which continued the first."""

from __future__ import annotations

import json

import numpy as np
import xarray as xr

from .. import results


def can_pool(earlier: xr.Dataset, later: xr.Dataset) -> bool:
    """Not if a cutoff was lowered in between, or the lags differ."""
    before, after = results.options_of(earlier), results.options_of(later)
    return all(before.get(name) == after.get(name) for name in ("modes", "lags"))


def pooled(earlier: xr.Dataset, later: xr.Dataset) -> xr.Dataset:
    """The later run, with each average taken over both, and the duration of both.

    The weights are the durations. Weights from the errors would favour whichever run met fewer
    bursts of noise, and so bias the mean.
    """
    total = _duration(earlier) + _duration(later)
    share = _duration(earlier) / total
    averages = {}
    for name, error in _measured_by_both(earlier, later):
        mean = share * earlier[name].values + (1 - share) * later[name].values
        spread = np.hypot(share * earlier[error].values, (1 - share) * later[error].values)
        for each, values in ((name, mean), (error, spread)):
            # What only the later run sampled, such as a seldom entered lane, stands as it is.
            values = np.where(np.isnan(mean), later[each].values, values)
            averages[each] = later[each].variable.copy(data=values)
    options = results.options_of(later) | {"duration": total}
    return later.assign(averages).assign_attrs(options=json.dumps(options))


def with_noise_of_both(earlier: xr.Dataset, later: xr.Dataset) -> xr.Dataset:
    """The later run's own averages, for when the earlier one's are biased.

    The earlier run still shows how large the noise is. That comes in bursts, and a short run that
    meets none has both a low mean and a small error. So no error is left below what the noise of
    both runs would give.
    """
    # Slow waves keep a long run's error from falling as 1/√time. Scaled back up to a short run, it
    # would be too wide, so the earlier run counts as no longer than the later one.
    after = _duration(later)
    before = min(_duration(earlier), after)
    errors = {}
    for _, error in _measured_by_both(earlier, later):
        # A run's noise is error² × duration. The two are averaged with the durations as weights.
        own = later[error].values
        of_both = np.hypot(before * earlier[error].values, after * own)
        of_both = of_both / np.sqrt((before + after) * after)
        is_larger = np.isfinite(of_both) & (of_both > own)
        errors[error] = later[error].variable.copy(data=np.where(is_larger, of_both, own))
    return later.assign(errors)


def _duration(run: xr.Dataset) -> float:
    return results.options_of(run)["duration"]


def _measured_by_both(earlier: xr.Dataset, later: xr.Dataset) -> list[tuple[str, str]]:
    """The names of the averages, and of their errors."""
    pairs = [(str(name), f"{name}_stderr") for name in later]
    return [(name, error) for name, error in pairs if error in later and error in earlier]
