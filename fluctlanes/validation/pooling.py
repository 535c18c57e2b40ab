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
    options = results.options_of(later)
    before = results.options_of(earlier)["duration"]
    total = before + options["duration"]
    share = before / total
    averages = {}
    for name in map(str, later):
        error = f"{name}_stderr"
        if error in later and error in earlier:
            mean = share * earlier[name].values + (1 - share) * later[name].values
            spread = np.hypot(share * earlier[error].values, (1 - share) * later[error].values)
            # What only the later run sampled, such as a lane that is seldom entered, stands as it
            # is.
            for each, values in ((name, mean), (error, spread)):
                values = np.where(np.isnan(mean), later[each].values, values)
                averages[each] = later[each].variable.copy(data=values)
    return later.assign(averages).assign_attrs(options=json.dumps(options | {"duration": total}))
