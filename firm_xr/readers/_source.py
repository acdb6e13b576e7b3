"""One system's forecasts, or the observations: where the files are and how to read them."""

from __future__ import annotations

import re
from dataclasses import dataclass

from firm_xr._errors import InputError
from firm_xr.conventions import InputOptions

_SHARED_FLAGS = ("lead_units", "date_order", "decimal", "encoding", "missing", "stations")
_FORECAST_FLAGS = ("kind", "deaccumulate", "fit")


@dataclass(frozen=True)
class Source(InputOptions):
    """The options are the keys of a job file's tables."""

    paths: tuple[str, ...] = ()
    # Names and values, as text: an entry of a dim, a key of a message or a column of a table.
    select: tuple[tuple[str, str], ...] = ()
    missing: tuple[str, ...] = ()
    trace: float = 0.0
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    stations: str | None = None
    fit: bool = False
    # For issued warnings. Levels that were listed take their categories from their order.
    hazard: tuple[str, ...] = ()
    levels: tuple[tuple[str, int], ...] = ()
    are_levels_listed: bool = False
    leads: tuple[int, ...] = ()
    areas: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    # Whether files without leads may repeat a field, so long as they agree.
    may_overlap: bool = False

    def option(self, key: str) -> str:
        is_bare = key in _SHARED_FLAGS or (key in _FORECAST_FLAGS and self.role == "forecast")
        word = "var" if key == "variable" else key.replace("_", "-")
        return f"--{'' if is_bare else f'{self.role}-'}{word} (job key {key!r})"

    def offers(self, key: str) -> bool:
        """Whether the caller can state `key`, so that a message may advise it."""
        return True

    @property
    def title(self) -> str:
        return "the observations" if self.role == "obs" else f"the forecast {self.name!r}"

    @property
    def missing_numbers(self) -> list[float]:
        spelt = (code.replace(",", ".") for code in self.missing)
        return [float(code) for code in spelt if re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", code)]


class UnreadableFileError(InputError):
    """A file that is damaged, or is not what its neighbours are. `skip_bad` passes over it."""


class NotInFileError(UnreadableFileError):
    """A sound file without the field that is asked for, as a run's first is without its rain."""


class NoDataError(UnreadableFileError):
    """Text with no table of dated rows at all, such as a licence among the data."""


def unreadable(path: object, error: BaseException) -> UnreadableFileError:
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return UnreadableFileError(f"{path} cannot be read: {cause}")
