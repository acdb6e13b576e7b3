"""The score as a study: by its parts alone, or with the contingency table behind them."""

from __future__ import annotations

import xarray as xr

from firm_xr.scoring._reduction import ROW, without_clashes
from firm_xr.scoring._results import score_units
from firm_xr.scoring._statistics import Joined, Penalties, Statistic, TableCounts, TotalPenalties
from firm_xr.scoring._study import Study, Sums, rows_along
from firm_xr.service import TABLE_DIMS, Service, table_penalties, table_shape


class Decomposition(Study):
    """`statistic` may be any other that has the rows of `Penalties`."""

    def __init__(self, service: Service, statistic: Statistic | None = None) -> None:
        self.service, self.statistic = service, statistic or Penalties(len(service.thresholds))

    def named(self, rows: xr.DataArray) -> Sums:
        rows = without_clashes(rows, "score", "count", "miss_penalty", "false_alarm_penalty")
        return Sums.of(rows, **_parts(rows, 0, self.service))

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        means = sums.means(score_units(self.service, units))
        return self.described(means, "FIRM score and its parts", units)


class Tabulation(Study):
    """What a results file holds. Where penalties follow from the table, only it is counted."""

    def __init__(self, service: Service) -> None:
        self.service, self._table = service, TableCounts(table_shape(service))
        costs = (
            *service.threshold_weights,
            *service._alphas,
            *service.thresholds * service._likelihood,
        )
        self.is_table_alone = not service._discounts and all(isinstance(c, float) for c in costs)
        more = Penalties(len(service.thresholds)), TotalPenalties(0, 1)
        self.statistic = self._table if self.is_table_alone else Joined((self._table, *more))

    def named(self, rows: xr.DataArray) -> Sums:
        table = rows_along(rows, 0, **dict(zip(TABLE_DIMS, self._table.shape, strict=True)))
        if self.is_table_alone:
            return Sums.of(rows, **table_penalties(self.service, table), table=table)
        parts = _parts(rows, self._table.rows, self.service)
        return Sums.of(rows, never_warn_penalty=rows.isel({ROW: -1}), **parts, table=table)

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        variables = sums.means(score_units(self.service, units)) | sums.skill()
        return self.described(variables, "FIRM score and its parts", units)


def _parts(rows: xr.DataArray, start: int, service: Service) -> dict[str, xr.DataArray]:
    n = len(service.thresholds)
    return {
        "miss_penalty": rows_along(rows, start, threshold=n),
        "false_alarm_penalty": rows_along(rows, start + n, threshold=n),
    }
