"""What warnings are worth to users who weigh the cost of protection against a loss.

`economic_value` works from the contingency table, as a two-by-two table at each threshold.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import refuse_values
from firm_xr.forecasts import Observations
from firm_xr.matching import By
from firm_xr.scoring import AnyForecast, Dims, contingency, without_clashes
from firm_xr.service import Service, read_numbers, result_attributes
from firm_xr.tables import binary_tables, share

_RATIO = "cost_loss_ratio"


def economic_value(
    fcst: AnyForecast,
    obs: Observations | xr.Dataset,
    service: Service,
    cost_loss_ratios: Iterable[float],
    *,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.DataArray:
    """The relative economic value of the warnings, by `threshold` and `cost_loss_ratio`.

    A user pays C to protect whenever the service warns, and otherwise loses L to an event. The
    value is 1 for perfect warnings and 0 for the better of always and never protecting. It is NaN
    where that is already perfect, as at ratios of 0 and 1. The service is made for C/L = 1 − α.
    Losses are never discounted. The other arguments are those of `score`.

    >>> fcst, obs = xr.DataArray([0.0, 0, 60, 90]), xr.DataArray([0.0, 10, 20, 80])
    >>> economic_value(fcst, obs, fx.Service([50], [1], 0.75), [0.25, 0.5]).values.round(2)
    array([[0.67, 0.  ]])
    """
    values = np.asarray(read_numbers(cost_loss_ratios, "cost_loss_ratios"), float)
    outside = ~((values >= 0) & (values <= 1))
    refuse_values(outside, values, "cost_loss_ratios", "values are outside [0, 1]", "Give C / L.")
    ratio = xr.DataArray(
        values, {_RATIO: (_RATIO, values, {"long_name": "cost over loss"})}, _RATIO
    )
    table = contingency(
        fcst,
        obs,
        service,
        reduce_dims=reduce_dims,
        preserve_dims=preserve_dims,
        weights=weights,
        by=by,
        kind=kind,
    )
    hits, misses, false_alarms, quiet = binary_tables(without_clashes(table, _RATIO))
    # Expenses beyond those of perfect warnings, in units of the loss.
    regret = misses * (1 - ratio) + false_alarms * ratio
    constant: Any = np.minimum((hits + misses) * (1 - ratio), (false_alarms + quiet) * ratio)
    value = (1 - share(regret, constant)).rename("economic_value")
    value.attrs = result_attributes(service, "relative economic value", "1")
    return value
