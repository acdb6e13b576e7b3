"""From the arguments that scoring functions share to a `Reduction`."""

from __future__ import annotations

from typing import Any

import xarray as xr

from firm_xr._errors import InputError
from firm_xr.forecasts import Forecast, as_forecast
from firm_xr.scoring._cases import Cases, check_service
from firm_xr.scoring._reduction import Reduction
from firm_xr.service import Service

AnyForecast = xr.DataArray | xr.Dataset | Forecast


class Reducer:
    """The arguments that every variable of a Dataset shares."""

    def __init__(self, service: Service, kind: str | None, **options: Any) -> None:
        check_service(service)
        self._service, self._kind, self._options = service, kind, options

    def __call__(self, fcst: Any, obs: Any, **others: Any) -> Reduction:
        if obs is None:
            raise InputError("obs is None. Pass the observations as a DataArray.")
        forecasts = {"fcst": as_forecast(fcst, self._kind, self._service)}
        forecasts |= {name: as_forecast(f, None, self._service, name) for name, f in others.items()}
        return Reduction(Cases(forecasts, obs, self._service), **self._options)
