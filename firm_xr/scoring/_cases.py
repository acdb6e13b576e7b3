"""Bind forecasts, observations and a service to one set of cases, without touching the data."""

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
from firm_xr.service import Service

# Models use these, and gauges seldom do.
_MODEL_UNITS = ("m", "K", "Pa", "kg m-2 s-1")


@dataclass(frozen=True)
class BoundForecast:
    """A reader, and the positions of its arrays among the operands."""

    reader: ForecastReader
    positions: tuple[int, ...]

    def blocks(self, blocks: Sequence[Array]) -> list[Array]:
        return [blocks[position] for position in self.positions]

    def grade(self, blocks: Sequence[Array], terms: BlockParameters) -> ValuesAndCuts:
        return self.reader.grade(self.blocks(blocks), terms)


class Cases:
    """Everything that scoring reads, as operands on one frame. A forecast defines it."""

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
        leading = _leading(forecasts)
        first = forecasts[leading]
        self.service = service
        self.frame = CaseFrame(first._array, first._core)
        self.operands: list[Operand] = []
        self.obs = as_observations(obs, service) if obs is not None and not stand_in else obs
        self.units = threshold_units(service, self.obs, {n: f._units for n, f in forecasts.items()})

        bound: dict[str, BoundForecast] = {}
        for name, forecast in {leading: first, **forecasts}.items():
            pieces, reader = forecast._bind(
                ForecastContext(service, self.units, name, has_thresholds)
            )
            is_own = name == leading
            bound[name] = BoundForecast(reader, tuple(self._add(p, name, is_own) for p in pieces))
            # Observations come next, because they settle what a bare `time` means.
            if is_own and self.obs is not None:
                piece, reader = bind_observations(
                    self.obs, ForecastContext(service, self.units, "obs")
                )
                operand = self.frame.place(
                    piece.array, stand_in or "obs", clean=piece.clean, observed=True
                )
                self.observed = BoundForecast(reader, (self.append(operand),))
        self.forecasts = [bound[name] for name in forecasts]
        if self.obs is not None and not stand_in:
            for name, own in forecasts.items():
                warn_of_vicinity(own._array.name, name)
            match_periods(
                {name: own._array for name, own in {**forecasts, "obs": self.obs}.items()}
            )

        before = len(self.operands)
        self.terms = ParameterReader(service, self.units, self.frame, self.operands)
        self.parameter_dims: set[Hashable] = {d for o in self.operands[before:] for d in o.dims}

    def copy(self) -> Cases:
        """For a second reduction, since each adds its weights and groups to the operands."""
        twin = copy(self)
        twin.operands, twin.frame = list(self.operands), copy(self.frame)
        twin.frame.gaps, twin.frame.added = list(self.frame.gaps), dict(self.frame.added)
        return twin

    def append(self, operand: Operand) -> int:
        self.operands.append(operand)
        return len(self.operands) - 1

    def append_gaps(self) -> tuple[int, ...]:
        """Add the masks of the cases that found a partner. Call it after everything is placed."""
        return tuple(
            self.append(Operand(gap.found.values, gap.found.dims)) for gap in self.frame.gaps
        )

    @property
    def scratch(self) -> int:
        bound = [*self.forecasts, *([] if self.obs is None else [self.observed])]
        return sum(item.reader.scratch(len(self.service.thresholds)) for item in bound)

    def _add(self, piece: ForecastArray, name: str, is_own: bool) -> int:
        if is_own:
            return self.append(self.frame.own(piece.array, core=piece.core, clean=piece.clean))
        return self.append(self.frame.place(piece.array, name, core=piece.core, clean=piece.clean))


def _leading(forecasts: Mapping[str, Forecast]) -> str:
    """The first, unless another is laid out by run: valid times pair with runs, not the reverse."""
    by_run = (n for n, f in forecasts.items() if TimeCoordinates.of(f._array).run in f._array.dims)
    first = next(iter(forecasts))
    return first if len(forecasts) == 1 else next(by_run, first)


def threshold_units(
    service: Service, obs: Forecast | None, forecasts: Mapping[str, str | None]
) -> str | None:
    """The service's units, or else the observations', or else those of the `forecasts`."""
    observed, remedy = None if obs is None else obs._units, "give the service its units (--units)"
    units = service_units(service, observed)
    if units is None:
        units = forecast_units(forecasts)
        if units and spelling(units) in _MODEL_UNITS and isinstance(obs, Values):
            warn(
                f"The observations state no units, so they and the thresholds are taken to be in "
                f"the forecast's {units!r}. If they are not, {remedy}."
            )
    elif service_units(service) is None:
        for name, own in forecasts.items():
            if own and try_conversion(own, units) not in (None, Conversion()):
                warn(
                    f"The thresholds are taken to be in the observations' {units!r}, though {name} "
                    f"is in {own!r}. To confirm that, {remedy}."
                )
    return units


def forecast_units(units: Mapping[str, str | None]) -> str | None:
    """The thresholds' units, when neither the service nor the observations state any."""
    stated = {spelling(own): (name, own) for name, own in units.items() if own}
    if len(stated) > 1:
        listed = " and ".join(f"{name} is in {own!r}" for name, own in stated.values())
        raise InputError(
            f"The thresholds' units are unknown: the observations have none, and {listed}. "
            "Give the service its units (--units)."
        )
    return next((own for _, own in stated.values()), None)


def check_service(service: object) -> None:
    if not isinstance(service, Service):
        raise InputError(
            f"service must be a firm_xr.Service, but got {type(service).__name__}. "
            "Make one as in fx.Service([50, 100], [1, 4], 0.75)."
        )


def masked(values: Array, masks: Sequence[Array]) -> Array:
    """NaN wherever a mask is False; `values` itself if none is."""
    for mask in masks:
        if not mask.all():
            values = np.where(mask, values, np.float32("nan"))
    return values
