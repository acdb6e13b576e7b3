"""Collapse a contingency table of several categories into a two-by-two table at each threshold.

Hits, misses, false alarms and correct negatives are what `measures` and `design` work from.
"""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.scoring import threshold_coordinate, without_clashes
from firm_xr.service import TABLE_DIMS, Service, read_table


class BinaryTables(NamedTuple):
    """The two-by-two tables at every threshold. Each array has `threshold` as its last dim."""

    hits: xr.DataArray
    misses: xr.DataArray
    false_alarms: xr.DataArray
    correct_negatives: xr.DataArray

    @property
    def total(self) -> xr.DataArray:
        return self.hits + self.misses + self.false_alarms + self.correct_negatives

    @property
    def pod(self) -> xr.DataArray:
        """The probability of detection: the share of events that were warned."""
        return share(self.hits, self.hits + self.misses)

    @property
    def pofd(self) -> xr.DataArray:
        """The probability of false detection: the share of non-events that were warned."""
        return share(self.false_alarms, self.false_alarms + self.correct_negatives)

    @property
    def base_rate(self) -> xr.DataArray:
        return share(self.hits + self.misses, self.total)


def share(part: xr.DataArray, whole: xr.DataArray) -> xr.DataArray:
    """Return part / whole, and NaN where the whole is 0."""
    return part / whole.where(whole != 0)


def within_0_and_1(probability: xr.DataArray) -> xr.DataArray:
    """Replace 0 and 1 with NaN, since logarithms and normal quantiles are undefined there."""
    return probability.where((probability > 0) & (probability < 1))


def recorded_service(table: Any) -> Service | None:
    """Return the service in the table's `service_definition` attribute, or None if it has none."""
    definition = getattr(table, "attrs", {}).get("service_definition")
    return None if definition is None else Service.from_dict(json.loads(definition))


def counts_of(table: Any) -> xr.DataArray:
    """Read a table, and check that it is square, or has a likelihood service's two columns."""
    service = recorded_service(table)
    counts = read_table(table, service.labels if service else None)
    rows, columns = (counts.sizes[dim] for dim in TABLE_DIMS)
    if rows < 2 or columns not in (rows, 2):
        raise InputError(f"table is {rows} × {columns}, but must be square, with no totals.")
    labels = [name for name, c in counts.coords.items() if set(c.dims) & set(TABLE_DIMS)]
    return counts.drop_vars(labels).transpose(..., *TABLE_DIMS)


def binary_tables(table: Any) -> BinaryTables:
    """Collapse a table into a two-by-two table at each threshold."""
    counts = without_clashes(counts_of(table), "threshold")
    service = recorded_service(table)
    rows, columns = counts.shape[-2:]
    coordinate = xr.Variable(
        "threshold", np.arange(1, rows), {"long_name": "threshold number, mildest first"}
    )
    if service is not None and len(service.thresholds) == rows - 1:
        coordinate = threshold_coordinate(service, service.units)

    def corner(*, warned: bool, event: bool) -> xr.DataArray:
        parts = []
        for row in range(1, rows):
            column = min(row, columns - 1)
            forecast = slice(row, None) if warned else slice(row)
            observed = slice(column, None) if event else slice(column)
            parts.append(counts[..., forecast, observed].sum(TABLE_DIMS, skipna=False))
        joined = xr.concat(parts, "threshold").transpose(..., "threshold")
        return joined.assign_coords(threshold=coordinate)

    return BinaryTables(
        hits=corner(warned=True, event=True),
        misses=corner(warned=False, event=True),
        false_alarms=corner(warned=True, event=False),
        correct_negatives=corner(warned=False, event=False),
    )
