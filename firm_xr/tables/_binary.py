"""A table as one two-by-two table for each threshold."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.scoring import threshold_coordinate, without_clashes
from firm_xr.service import TABLE_DIMS, Service, read_table


class Binary(NamedTuple):
    hits: xr.DataArray
    misses: xr.DataArray
    false_alarms: xr.DataArray
    correct_negatives: xr.DataArray

    @property
    def total(self) -> xr.DataArray:
        return self.hits + self.misses + self.false_alarms + self.correct_negatives

    @property
    def pod(self) -> xr.DataArray:
        return share(self.hits, self.hits + self.misses)

    @property
    def pofd(self) -> xr.DataArray:
        return share(self.false_alarms, self.false_alarms + self.correct_negatives)

    @property
    def base_rate(self) -> xr.DataArray:
        return share(self.hits + self.misses, self.total)


def share(part: xr.DataArray, whole: xr.DataArray) -> xr.DataArray:
    return part / whole.where(whole != 0)


def within_0_and_1(probability: xr.DataArray) -> xr.DataArray:
    """NaN at 0 and 1, where logarithms and normal quantiles are undefined."""
    return probability.where((probability > 0) & (probability < 1))


def service_behind(table: Any) -> Service | None:
    definition = getattr(table, "attrs", {}).get("service_definition")
    return None if definition is None else Service.from_dict(json.loads(definition))


def counts_of(table: Any) -> xr.DataArray:
    """Square, or with two columns as a likelihood service's is."""
    service = service_behind(table)
    counts = read_table(table, service.labels if service else None)
    rows, columns = (counts.sizes[dim] for dim in TABLE_DIMS)
    if rows < 2 or columns not in (rows, 2):
        raise InputError(f"table is {rows} × {columns}, but must be square, with no totals.")
    labels = [name for name, c in counts.coords.items() if set(c.dims) & set(TABLE_DIMS)]
    return counts.drop_vars(labels).transpose(..., *TABLE_DIMS)


def binary(table: Any) -> Binary:
    counts, service = without_clashes(counts_of(table), "threshold"), service_behind(table)
    rows, columns = counts.shape[-2:]
    coordinate = xr.Variable(
        "threshold", np.arange(1, rows), {"long_name": "threshold number, mildest first"}
    )
    if service is not None and len(service.thresholds) == rows - 1:
        coordinate = threshold_coordinate(service, service.units)

    def corner(warned: bool, event: bool) -> xr.DataArray:
        def side(k: int, beyond: bool) -> slice:
            return slice(k, None) if beyond else slice(k)

        parts = [
            counts[..., side(k, warned), side(min(k, columns - 1), event)].sum(
                TABLE_DIMS, skipna=False
            )
            for k in range(1, rows)
        ]
        joined = xr.concat(parts, "threshold").transpose(..., "threshold")
        return joined.assign_coords(threshold=coordinate)

    return Binary(
        corner(True, True), corner(False, True), corner(True, False), corner(False, False)
    )
