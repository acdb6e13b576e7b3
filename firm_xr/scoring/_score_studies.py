"""The FIRM score as a `Study`: with its parts alone, or with the contingency table behind them.

`decompose` and `murphy` use `DecompositionStudy`. A job (a batch verification of files) uses
`TableStudy`, and stores its sums in the results file.
"""

from __future__ import annotations

import xarray as xr

from firm_xr.scoring._reduction import ROW_DIM, without_clashes
from firm_xr.scoring._results import score_units
from firm_xr.scoring._statistics import Joined, Penalties, Statistic, TableCounts, TotalPenalties
from firm_xr.scoring._study import Study, Sums, rows_along
from firm_xr.service import TABLE_DIMS, Service, table_penalties, table_shape


class DecompositionStudy(Study):
    """The study of the mean score, and of its misses and false alarms at each threshold.

    `statistic` may be any that has the same rows as `Penalties`.
    """

    def __init__(self, service: Service, statistic: Statistic | None = None) -> None:
        self.service = service
        self.statistic = statistic or Penalties(len(service.thresholds))

    def name_sums(self, rows: xr.DataArray) -> Sums:
        rows = without_clashes(rows, "score", "count", "miss_penalty", "false_alarm_penalty")
        return Sums.of(rows, **_penalty_parts(rows, 0, self.service))

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        means = sums.means(score_units(self.service, units))
        return self.build_result(means, "FIRM score and its parts", units)


class TableStudy(Study):
    """The study of the score, its parts, its skill and the contingency table.

    Where the penalties follow from the table (`is_table_alone`), only the table is counted.
    """

    def __init__(self, service: Service) -> None:
        self.service = service
        self._table = TableCounts(table_shape(service))
        # The parameters that set what an error costs.
        costs = [*service.threshold_weights, *service._alphas]
        if service._likelihood:
            costs += service.thresholds
        self.is_table_alone = not service._discounts and all(isinstance(c, float) for c in costs)
        if self.is_table_alone:
            self.statistic = self._table
        else:
            never_warn = TotalPenalties(forecasts=0, constants=1)
            self.statistic = Joined((self._table, Penalties(len(service.thresholds)), never_warn))

    def name_sums(self, rows: xr.DataArray) -> Sums:
        table = rows_along(rows, 0, **dict(zip(TABLE_DIMS, self._table.shape, strict=True)))
        if self.is_table_alone:
            return Sums.of(rows, **table_penalties(self.service, table), table=table)
        parts = _penalty_parts(rows, self._table.rows, self.service)
        return Sums.of(rows, never_warn_penalty=rows.isel({ROW_DIM: -1}), **parts, table=table)

    def finish(self, sums: Sums, units: str | None) -> xr.Dataset:
        variables = sums.means(score_units(self.service, units)) | sums.skill()
        return self.build_result(variables, "FIRM score and its parts", units)


def _penalty_parts(rows: xr.DataArray, start: int, service: Service) -> dict[str, xr.DataArray]:
    """Name the rows of `Penalties`, which begin at the statistic's row `start`."""
    n = len(service.thresholds)
    return {
        "miss_penalty": rows_along(rows, start, threshold=n),
        "false_alarm_penalty": rows_along(rows, start + n, threshold=n),
    }
