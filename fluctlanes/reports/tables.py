"""Variables as the columns of a table, whatever dimensions a selection has left them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..results import selection, units
from ..results.texts import percent
from .layout import Table

Columns = dict[str, xr.Dataset | None]  # heading -> what `selection.measured` gives
_ROUNDING = 1e-12  # a number or an error below this is zero
MOST_ROWS = 200
_IN_PER_CENT = ("precision", "tolerance")


def number(value: Any, error: Any = 0.0) -> str:
    """To two figures of its error if it has one."""
    value, error = float(value), float(error)
    if math.isnan(value):
        return "-"
    if not error > _ROUNDING:
        if abs(value) < _ROUNDING or 1e-4 <= abs(value) < 1e4:
            return f"{value:z.{8 - len(str(int(abs(value))))}f}"
        return f"{value:.4e}"
    digits = max(0, 1 - math.floor(math.log10(error))) if math.isfinite(error) else 5
    return f"{value:z.{digits}f} +/- {error:.{digits}f}"


def scalar(result: xr.Dataset, name: str) -> str:
    """A variable of no dimensions, with its error and unit, for a sentence."""
    text = number(result[name], result.get(f"{name}_stderr", 0.0))
    return text + units.suffix(result, name, " {}")


def label(value: object) -> str:
    return f"{value:zg}" if isinstance(value, float) else str(value)


def setting_text(name: object, value: object) -> str:
    """The value of a parameter or option, without its unit. A relative error is in per cent."""
    if name in _IN_PER_CENT and isinstance(value, float):
        return f"{100 * value:g}%"
    return label(value)


def column(result: xr.Dataset, heading: str, name: str, **places: Any) -> Columns:
    return {heading + units.suffix(result, name): selection.measured(result, name, **places)}


def heading_of(result: xr.Dataset, name: str) -> str:
    """The heading of a coordinate's column."""
    if name == "state_name":
        return "state"
    return name + selection.coordinate_unit(result, name, " ({})")


def place(result: xr.Dataset, point: xr.DataArray, axis: str) -> str:
    """Where a point of the result lies along an axis, as in "rate = 30 1/h"."""
    name = selection.typed_name(result, axis)
    if name not in point.coords:
        return f"one {axis}"
    unit = selection.coordinate_unit(result, name, " {}")
    return f"{name} = {setting_text(name, point[name].values[()])}{unit}"


def texts(values: xr.DataArray, form: str) -> xr.Dataset:
    """A column of numbers in a format of its own."""
    written = np.reshape([format(value, form) for value in values.values.flat], values.shape)
    return xr.Dataset({"value": values.copy(data=written)})


def if_any(columns: Columns) -> Columns:
    """Without the columns that are all NaN, as where a joined run lacks a variable."""
    return {name: part for name, part in columns.items() if part and part.value.notnull().any()}


def percentages(part: xr.Dataset | None) -> xr.Dataset | None:
    """A column of relative errors, from their `value` and `error`."""
    if part is None:
        return None
    written = [
        "-" if np.isnan(value) else percent(value, error)
        for value, error in zip(part.value.values.flat, part.error.values.flat, strict=True)
    ]
    return xr.Dataset({"value": part.value.copy(data=np.reshape(written, part.value.shape))})


def against_slowdown(result: xr.Dataset, name: str) -> xr.Dataset | None:
    """A bias of the slow-down, as a share of the part that fluctuations cause, if there is any."""
    bias = selection.measured(result, name)
    whole = selection.fluctuation_part(result) or selection.measured(result, "slowdown")
    if bias is None or whole is None:
        return None
    return bias / abs(whole.value).where(abs(whole.value) > _ROUNDING)


def few(size: int, most: int = 8) -> np.ndarray:
    """The first positions along an axis, and then ever sparser ones."""
    if size <= most:
        return np.arange(size)
    sparse = np.geomspace(most // 2, size - 1, most // 2).round().astype(int)
    return np.union1d(np.arange(most // 2), sparse)


def _labels_of(result: xr.Dataset, part: xr.Dataset, dim: str) -> xr.DataArray:
    name = selection.typed_name(result, dim)
    return part[name] if name in part.coords else result[name]


def tabulate(
    result: xr.Dataset, caption: str, columns: Mapping[str, xr.Dataset | None]
) -> Table | None:
    """A row for each combination of the columns' dimensions. Absent columns are left out."""
    present = {heading: part for heading, part in columns.items() if part is not None}
    if not present:
        return None
    labels = {
        str(dim): _labels_of(result, part, str(dim))
        for part in present.values()
        for dim in part.value.dims
    }
    sizes = {dim: values.size for dim, values in labels.items()}
    arrays = [
        [part[name].variable.set_dims(sizes).values for name in part] for part in present.values()
    ]
    rows = [[*(heading_of(result, str(values.name)) for values in labels.values()), *present]]
    ticks = [[setting_text(each.name, value) for value in each.values] for each in labels.values()]
    for index in itertools.islice(np.ndindex(*sizes.values()), MOST_ROWS):
        row = [values[i] for values, i in zip(ticks, index, strict=True)]
        for value, *error in arrays:
            row.append(number(value[index], error[0][index]) if error else str(value[index]) or "-")
        rows.append(row)
    if (total := math.prod(sizes.values())) > MOST_ROWS:
        caption += f" These are the first {MOST_ROWS} of {total} rows; the result holds them all."
    return Table(caption.strip(), rows)
