"""Read a time from a file's name, for files that state it nowhere else.

`time_in_name` takes a path and the option `name_format`, and gives seconds since 1970.
`with_time_from_name` adds that time to a file of arrays, as its run or its valid time.
"""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import PurePath

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.conventions import (
    BARE_DATES,
    EPOCH,
    NO_CALENDAR,
    NO_TIME,
    TIME_ROLES,
    FieldTimes,
    TimeCoordinates,
    read_moment,
    show_time,
)
from firm_xr.kernels import Array
from firm_xr.readers._reader import FieldReader
from firm_xr.readers._source import Source
from firm_xr.readers.named_arrays._array_file import ArrayFile, StoredVariable
from firm_xr.readers.named_arrays._array_reader import ArrayFileReader
from firm_xr.readers.named_arrays._dialects import durations_from
from firm_xr.readers.named_arrays._roles import VariableRoles, roles_of

# What each of strptime's directives matches. Numbers of full width are tried first.
_DIRECTIVES = {
    "Y": r"\d{4}",
    "y": r"\d{2}",
    "j": r"\d{1,3}",
    "f": r"\d{1,6}",
    "z": r"Z|[-+]\d\d:?\d\d",
    **dict.fromkeys("mdHIMS", r"\d{1,2}"),
    **dict.fromkeys("aAbBp", r"[A-Za-z]+"),
}
_FULL_WIDTH = _DIRECTIVES | {"j": r"\d{3}", **dict.fromkeys("mdHIMS", r"\d{2}")}


def time_in_name(path: PurePath | str, pattern: str) -> int:
    """The time in a file's name, as seconds since 1970. It is UTC unless the pattern has %z.

    `pattern` is for `strptime`, and in it * matches anything. It must match the whole name, or the
    end of the path if it has a slash.

    >>> time_in_name("radar/1970/rain.01.02.tif", "%Y/*.%m.%d.tif")
    86400
    """
    name = "/".join(PurePath(path).parts[-1 - pattern.count("/") :])
    pieces = re.findall(r"%.?|\*|[^%*]+", pattern)
    directives = [piece[1:] for piece in pieces if piece.startswith("%") and piece != "%%"]
    if unknown := [f"%{letter}" for letter in directives if letter not in _DIRECTIVES]:
        raise InputError(
            f"the pattern {pattern!r} has {unknown[0]}, which is not a part of a time."
        )
    if not {"Y", "y"} & set(directives):
        raise InputError(f"the pattern {pattern!r} has no year. Add %Y, from a folder if need be.")
    for widths in (_FULL_WIDTH, _DIRECTIVES):
        # A * may take as little or as much as it can, and both must give the same time.
        matches = [
            re.fullmatch("".join(_as_regex(piece, widths, star) for piece in pieces), name)
            for star in ("[^/]*?", "[^/]*")
        ]
        times = {_seconds(directives, match.groups()) for match in matches if match} - {None}
        if len(times) > 1:
            raise InputError(
                f"the pattern {pattern!r} finds more than one time in {name!r}. Spell out more of "
                "the name in place of *."
            )
        if times and (seconds := times.pop()) is not None:
            return seconds
    raise InputError(f"its name {name!r} is not a time of the pattern {pattern!r}.")


def _as_regex(piece: str, widths: dict[str, str], star: str) -> str:
    if piece == "*":
        return star
    if piece.startswith("%") and piece != "%%":
        return f"({widths[piece[1:]]})"
    return re.escape(piece.replace("%%", "%"))


def _seconds(directives: list[str], texts: tuple[str, ...]) -> int | None:
    """The time that these parts spell, or None. A part that is repeated must be the same."""
    parts = dict(zip(directives, texts, strict=True))
    if any(parts[letter] != text for letter, text in zip(directives, texts, strict=True)):
        return None
    try:
        time = datetime.strptime(" ".join(parts.values()), " ".join(f"%{key}" for key in parts))
    except ValueError:
        return None
    return int((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp())


def with_time_from_name(reader: FieldReader, path: PurePath, source: Source) -> FieldReader:
    """The reader, with the time in the file's name as a coordinate.

    That is the run if the file has leads, or is a forecast with valid times. Otherwise it is the
    valid time. If the file states that time itself, the two must agree.
    """
    pattern = str(source.name_format)
    leave_out = source.advise_leaving_out("name_format")
    if not isinstance(reader, ArrayFileReader):
        raise InputError(
            f"its messages state their own times. Leave out {leave_out}.", advice=[leave_out]
        )
    in_name = time_in_name(path, pattern)
    counted = durations_from(in_name, "%z" in pattern, reader.stored.variables, reader.source)
    if counted and not source.run:
        variables = {**reader.stored.variables, **counted}
        reader = replace(reader, stored=replace(reader.stored, variables=variables))
        if source.role == "obs":
            return reader
    file = reader.file
    roles = roles_of(file, reader.source)
    timing, sizes = roles.timing, file.variables[roles.variable].sizes
    valid, calendar = _dates(file, timing.valid, roles)
    run, run_calendar = _dates(file, timing.run, roles)
    calendar = calendar or run_calendar or "standard"
    is_run = timing.lead is not None or (valid is not None and source.role == "forecast")
    role = "run" if is_run else "valid"

    moment = show_time(in_name, "standard")
    attrs = {
        "units": f"{EPOCH} 00:00:00 +00:00" if "%z" in pattern else EPOCH,
        "calendar": calendar,
        "standard_name": TIME_ROLES[role].standard_name,
    }
    seconds = read_moment(moment, calendar)

    stated = run if is_run else valid
    if stated is None and not is_run and source.role == "obs":
        stated = run  # an analysis is valid at its run
    if stated is None and is_run and valid is not None and timing.lead is not None:
        times = FieldTimes(timing, file.variables, sizes, roles.producer)
        if times.axis is not None and times.axis.measured_in != "labels":
            stated = times.index(roles.variable).run
    if stated is not None:
        named = {"named": StoredVariable.of(xr.Variable((), seconds, attrs))}
        in_utc, _ = _dates(replace(file, variables=named), "named", roles)
        if len(others := stated[(stated != in_utc) & (stated != NO_TIME)]):
            raise InputError(
                f"its name gives the {'run' if is_run else 'valid time'} {moment}, but it states "
                f"{show_time(others[0], calendar)} itself. Correct the pattern, or leave out "
                f"{leave_out}.",
                advice=[leave_out],
            )
        return reader

    # A dim of time that has no dates takes them from the name.
    undated = timing.run if is_run and timing.run else timing.valid if valid is None else None
    if sizes.get(undated or "", 1) > 1:
        advice = source.advise("lead", undated)
        raise InputError(
            f"its name gives one time, but {undated!r} has {sizes[str(undated)]:,} steps and no "
            f"dates. If they are leads, say so with {advice}.",
            advice=[advice],
        )
    name = undated or ("forecast_reference_time" if is_run else "valid_time")
    dims = (name,) if name in sizes else ()
    coordinate = StoredVariable.of(xr.Variable(dims, np.full((1,) * len(dims), seconds), attrs))
    stored = replace(reader.stored, variables={**reader.stored.variables, name: coordinate})
    if not is_run and source.time_of_day is None and not re.search("%[HI]", pattern):
        stored = replace(stored, attrs={**stored.attrs, BARE_DATES: 1})
    return replace(reader, stored=stored)


def _dates(file: ArrayFile, name: str | None, roles: VariableRoles) -> tuple[Array | None, str]:
    """A coordinate's times in UTC and their calendar, or None and "" if it holds no dates."""
    if name is None or name not in file.variables:
        return None, ""
    timing = TimeCoordinates(file.variables, roles.timing.options, None, None, name)
    times = FieldTimes(timing, file.variables, file.variables[name].sizes, roles.producer)
    return (None, "") if times.calendar == NO_CALENDAR else (times.valid.ravel(), times.calendar)
