"""Variables as the columns of a table, whatever dimensions a selection has left them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..results import reading, selection, units
from .layout import Table

Columns = dict[str, xr.Dataset | None]  # heading -> what `selection.measured` gives
_MOST_ROWS = 200


def number(value: Any, error: Any = 0.0) -> str:
    """To two figures of its error if it has one."""
    value, error = float(value), float(error)
    if math.isnan(value):
        return "-"
    if not error > 1e-12:
        if abs(value) < 1e-12 or 1e-4 <= abs(value) < 1e4:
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


def column(result: xr.Dataset, heading: str, name: str, **places: Any) -> Columns:
    return {heading + units.suffix(result, name): selection.measured(result, name, **places)}


def heading_of(result: xr.Dataset, name: str) -> str:
    """The heading of a coordinate's column."""
    if name == "method" and reading.solver_of(result) == "validate":
        return "level"
    if name == "state_name":
        return "state"
    return name + selection.coordinate_unit(result, name, " ({})")


def texts(values: xr.DataArray, form: str) -> xr.Dataset:
    """A column of numbers in a format of its own."""
    written = np.reshape([format(value, form) for value in values.values.flat], values.shape)
    return xr.Dataset({"value": values.copy(data=written)})


def few(size: int, most: int = 8) -> np.ndarray:
    """The first positions along an axis, and then ever sparser ones."""
    if size <= most:
        return np.arange(size)
    sparse = np.geomspace(most // 2, size - 1, most // 2).round().astype(int)
    return np.union1d(np.arange(most // 2), sparse)


def tabulate(
    result: xr.Dataset, caption: str, columns: Mapping[str, xr.Dataset | None]
) -> Table | None:
    """A row for each combination of the columns' dimensions. Absent columns are left out."""
    present = {heading: part for heading, part in columns.items() if part is not None}
    if not present:
        return None
    labels = {
        str(dim): part[selection.typed_name(result, str(dim))]
        for part in present.values()
        for dim in part.value.dims
    }
    sizes = {dim: values.size for dim, values in labels.items()}
    arrays = [
        [part[name].variable.set_dims(sizes).values for name in part] for part in present.values()
    ]
    rows = [[*(heading_of(result, str(values.name)) for values in labels.values()), *present]]
    ticks = [values.values for values in labels.values()]
    for index in itertools.islice(np.ndindex(*sizes.values()), _MOST_ROWS):
        row = [label(values[i]) for values, i in zip(ticks, index, strict=True)]
        for value, *error in arrays:
            row.append(number(value[index], error[0][index]) if error else str(value[index]) or "-")
        rows.append(row)
    if (total := math.prod(sizes.values())) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {total} rows; the result holds them all."
    return Table(caption.strip(), rows)
