"""Match forecasts, observations and a service to one set of cases, without reading the data.

A case is one forecast with its observation. Each input array becomes an operand: the array, tied to
the cases' dims by `matching`. A `Reduction` then reads the operands block by block. The units of
the thresholds are settled here too.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    Conversion,
    TimeCoordinates,
    spelling,
    try_conversion,
    warn_of_unused_in,
    warn_of_vicinity,
)
from firm_xr.forecasts import (
    Forecast,
    ForecastArray,
    ForecastContext,
    ForecastReader,
    Values,
    as_observations,
    bind_observations,
)
from firm_xr.kernels import Array, ValuesAndCuts
from firm_xr.matching import (
    BlockParameters,
    CaseFrame,
    Operand,
    ParameterReader,
    match_periods,
    service_units,
)
from firm_xr.options import Advice
from firm_xr.service import Service

# Models use these, and gauges seldom do.
_MODEL_UNITS = ("m", "K", "Pa", "kg m-2 s-1")
_GIVE_UNITS = Advice("service", "units")


@dataclass(frozen=True)
class BoundForecast:
    """A forecast's reader, with the positions of its arrays among the operands."""

    reader: ForecastReader
    positions: tuple[int, ...]

    def blocks(self, blocks: Sequence[Array]) -> list[Array]:
        """Pick this forecast's blocks from those of all the operands."""
        return [blocks[position] for position in self.positions]

    def grade(self, blocks: Sequence[Array], parameters: BlockParameters) -> ValuesAndCuts:
        return self.reader.grade(self.blocks(blocks), parameters)


class Cases:
    """The matched cases: every array that scoring reads, as operands on common dims.

    `frame` holds the dims and labels, which are those of one forecast. `forecasts` and `observed`
    interpret blocks of the `operands`, and `parameters` reads the service's parameters from them.
    `units` are those of the thresholds, and `parameter_dims` the dims along which the service
    varies.
    """

    def __init__(
        self,
        forecasts: Mapping[str, Forecast],
        obs: Any,
        service: Service,
        *,
        has_thresholds: bool = True,
        stand_in: str | None = None,
    ) -> None:
        """`forecasts` is keyed by the name to use in messages. `obs` may be None.

        `stand_in` names the forecast whose categories take the place of the observations.
        """
        check_service(service)
        leading = _leading_forecast(forecasts)
        first = forecasts[leading]
        self.service = service
        self.frame = CaseFrame(first._array, first._core)
        self.operands: list[Operand] = []
        self.obs = as_observations(obs, service) if obs is not None and not stand_in else obs
        for name, forecast in forecasts.items():
            warn_of_unused_in(forecast._array, name, "forecast")
        if self.obs is not None and not stand_in:
            warn_of_unused_in(self.obs._array, "obs", "obs")
        self.units = threshold_units(service, self.obs, {n: f._units for n, f in forecasts.items()})

        bound: dict[str, BoundForecast] = {}
        for name, forecast in {leading: first, **forecasts}.items():
            context = ForecastContext(service, self.units, name, has_thresholds)
            arrays, reader = forecast._bind(context)
            is_leading = name == leading
            positions = tuple(self._add_forecast(array, name, is_leading) for array in arrays)
            bound[name] = BoundForecast(reader, positions)
            # Observations come next, because they settle what a bare `time` means.
            if is_leading and self.obs is not None:
                self.observed = self._add_observations(stand_in or "obs")
        self.forecasts = [bound[name] for name in forecasts]
        if self.obs is not None and not stand_in:
            for name, forecast in forecasts.items():
                warn_of_vicinity(forecast._array.name, name)
            inputs = {**forecasts, "obs": self.obs}
            match_periods({name: wrapped._array for name, wrapped in inputs.items()})

        before = len(self.operands)
        self.parameters = ParameterReader(service, self.units, self.frame, self.operands)
        self.parameter_dims: set[Hashable] = set()
        for operand in self.operands[before:]:  # the reader has added the service's arrays
            self.parameter_dims.update(operand.dims)

    def copy(self) -> Cases:
        """Return a copy for a second reduction, since each adds its weights and groups."""
        duplicate = copy(self)
        duplicate.operands = list(self.operands)
        duplicate.frame = copy(self.frame)
        duplicate.frame.gaps = list(self.frame.gaps)
        duplicate.frame.added = dict(self.frame.added)
        return duplicate

    def append(self, operand: Operand) -> int:
        """Add an operand, and return its position, which is also that of its blocks."""
        self.operands.append(operand)
        return len(self.operands) - 1

    def append_gaps(self) -> tuple[int, ...]:
        """Add masks that are False where an input has no matching label, and return their indices.

        The indices are into `operands`. Call this after every input has been matched to `frame`.
        """
        return tuple(
            self.append(Operand(gap.found.values, gap.found.dims)) for gap in self.frame.gaps
        )

    @property
    def scratch_bytes(self) -> int:
        """Roughly how many bytes of temporaries the readers need for a case."""
        bound = self.forecasts if self.obs is None else [*self.forecasts, self.observed]
        return sum(item.reader.scratch_bytes(len(self.service.thresholds)) for item in bound)

    def _add_forecast(self, forecast_array: ForecastArray, name: str, is_leading: bool) -> int:
        """Add one of a forecast's arrays, matching its labels unless it defines the cases."""
        array, core, clean = forecast_array
        if is_leading:
            return self.append(self.frame.place_aligned(array, core=core, clean=clean))
        return self.append(self.frame.place(array, name, core=core, clean=clean))

    def _add_observations(self, name: str) -> BoundForecast:
        context = ForecastContext(self.service, self.units, "obs")
        (array, _, clean), reader = bind_observations(self.obs, context)
        operand = self.frame.place(array, name, clean=clean, observed=True)
        return BoundForecast(reader, (self.append(operand),))


def _leading_forecast(forecasts: Mapping[str, Forecast]) -> str:
    """Return the name of the forecast whose dims and labels define the cases.

    It is the first that has a dim of forecast runs (initialisation times), or else the first of
    all. Valid times can be paired with runs, but not the reverse.
    """
    by_run = (n for n, f in forecasts.items() if TimeCoordinates.of(f._array).run in f._array.dims)
    first = next(iter(forecasts))
    return first if len(forecasts) == 1 else next(by_run, first)


def threshold_units(
    service: Service, obs: Forecast | None, forecasts: Mapping[str, str | None]
) -> str | None:
    """Return the service's units, or else the observations', or else those of the `forecasts`."""
    observed = None if obs is None else obs._units
    remedy = f"give the service its units ({_GIVE_UNITS.flag})"
    units = service_units(service, observed)
    if units is None:
        units = forecast_units(forecasts)
        if units and spelling(units) in _MODEL_UNITS and isinstance(obs, Values):
            warn(
                f"The observations state no units, so they and the thresholds are taken to be in "
                f"the forecast's {units!r}. If they are not, {remedy}.",
                advice=[_GIVE_UNITS],
            )
    elif service_units(service) is None:
        for name, stated_units in forecasts.items():
            if stated_units and try_conversion(stated_units, units) not in (None, Conversion()):
                warn(
                    f"The thresholds are taken to be in the observations' {units!r}, though {name} "
                    f"is in {stated_units!r}. To confirm that, {remedy}.",
                    advice=[_GIVE_UNITS],
                )
    return units


def forecast_units(units: Mapping[str, str | None]) -> str | None:
    """Return the units that the forecasts agree on, for thresholds that have no others."""
    stated = {
        spelling(stated_units): (name, stated_units)
        for name, stated_units in units.items()
        if stated_units
    }
    if len(stated) > 1:
        listed = " and ".join(
            f"{name} is in {stated_units!r}" for name, stated_units in stated.values()
        )
        raise InputError(
            f"The thresholds' units are unknown: the observations have none, and {listed}. "
            f"Give the service its units ({_GIVE_UNITS.flag}).",
            advice=[_GIVE_UNITS],
        )
    return next((stated_units for _, stated_units in stated.values()), None)


def check_service(service: object) -> None:
    if not isinstance(service, Service):
        raise InputError(
            f"service must be a firm_xr.Service, but got {type(service).__name__}. "
            "Make one as in fx.Service([50, 100], [1, 4], 0.75)."
        )


def masked(values: Array, masks: Sequence[Array]) -> Array:
    """Return the values with NaN wherever a mask is False. They are copied only if one is."""
    for mask in masks:
        if not mask.all():
            values = np.where(mask, values, np.float32("nan"))
    return values
