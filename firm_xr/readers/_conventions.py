"""What each producer's files leave unsaid, as a table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from firm_xr.readers._file import File


@dataclass(frozen=True)
class Convention:
    """`variables` gives the variable for a role or a kind."""

    name: str
    evidence: str
    applies: Callable[[File], bool]
    time_units: str | None = None
    lead_units: str | None = None
    has_global_units: bool = False
    missing: tuple[float, ...] = ()
    missing_above: float | None = None
    variables: Mapping[str, str] = field(default_factory=dict)


def _has(*names: str) -> Callable[[File], bool]:
    return lambda file: set(names) <= file.variables.keys()


def _marked(prefix: str) -> Callable[[File], bool]:
    def applies(file: File) -> bool:
        owners = (file.attrs, *(variable.attrs for variable in file.variables.values()))
        return any(key.startswith(prefix) for attrs in owners for key in attrs)

    return applies


def _is_verif(file: File) -> bool:
    dims = {dim for variable in file.variables.values() for dim in variable.dims}
    return file.format != "CSV" and {"time", "leadtime", "location"} <= dims


_CONVENTIONS = (
    Convention("table", "it is text", lambda file: file.format == "CSV"),
    Convention(
        "verif",
        "it has the dims time, leadtime and location",
        _is_verif,
        time_units="seconds since 1970-01-01",
        lead_units="hours",
        has_global_units=True,
        missing=(-999.0,),
        missing_above=1e30,
        variables={
            "obs": "obs",
            "forecast": "fcst",
            "cdf": "cdf",
            "quantile": "x",
            "ensemble": "ensemble",
        },
    ),
    Convention("cfgrib", "it has GRIB attributes", _marked("GRIB_")),
    Convention("IMPROVER", "it has a spp__ attribute", _marked("spp__")),
    Convention("IMPROVER", "it has a mosg__ attribute", _marked("mosg__")),
    Convention("WeatherBench2", "it has prediction_timedelta", _has("prediction_timedelta")),
    Convention("WeatherBench-X", "it has init_time and lead_time", _has("init_time", "lead_time")),
    Convention("climpred", "it has init and lead", _has("init", "lead")),
    Convention(
        "CF station series",
        "its featureType is timeSeries",
        lambda file: str(file.attrs.get("featureType")).lower() == "timeseries",
    ),
    Convention("CF", "no other rule applies", lambda file: True),
)
BY_NAME = {convention.name: convention for convention in _CONVENTIONS}


def convention_of(file: File) -> Convention:
    return next(convention for convention in _CONVENTIONS if convention.applies(file))
