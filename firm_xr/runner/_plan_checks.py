"""The errors and Python warnings for sources whose times, periods or places do not fit together.

`Plan` calls these as it goes. `models` are the forecast systems with stored times and leads, which
leaves out issued weather warnings and persistence. A field is one valid time and lead.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from firm_xr._errors import InputError, MissingLabelsWarning, warn
from firm_xr.conventions import (
    DAY,
    NO_CALENDAR,
    FieldIndex,
    Places,
    check_periods,
    show_duration,
    show_labels,
    warn_of_vicinity,
)
from firm_xr.kernels import Array
from firm_xr.options import Advice
from firm_xr.sources import FieldSource
from firm_xr.transforms import describe_near_misses


def check_clocks(models: Sequence[FieldSource], obs: FieldSource) -> None:
    """All sources must have one calendar, and the models must count their leads alike."""
    examples = {
        stored.index.calendar: stored.example
        for source in (*models, obs)
        if (stored := source.stored)
    }
    if len(examples) > 1:
        for source in (*models, obs):
            _refuse_undated_files(source)
        listed = " and ".join(f"{path} has {calendar!r}" for calendar, path in examples.items())
        advice = [Advice("forecast", "valid"), Advice("obs", "valid")]
        raise InputError(
            f"The calendars differ: {listed} ('none' means that no dates were found). Convert one "
            "with xarray's convert_calendar, or name its time with "
            f"{advice[0].flag} or {advice[1].flag}.",
            advice=advice,
        )
    lead_descriptions = {
        axis.measured_in: f"{model.source.title} ({axis.units or 'no units'})"
        for model in models
        if model.stored and (axis := model.stored.index.lead_axis)
    }
    if len(lead_descriptions) > 1:
        lead_units = Advice("forecast", "lead_units")
        raise InputError(
            f"The leads of {' and '.join(lead_descriptions.values())} cannot be compared. See "
            f"{lead_units}.",
            advice=[lead_units],
        )


def _refuse_undated_files(source: FieldSource) -> None:
    """Say how to date a source whose files have no time at all, or times that are not dates."""
    stored, options = source.stored, source.source
    if stored is None or options.data is not None:
        return
    if stored.index.calendar != NO_CALENDAR or stored.run_name:
        return
    name_format = options.advise("name_format")
    if not stored.valid_name:
        valid = options.advise("valid")
        raise InputError(
            f"The calendars differ, since no dates were found in {stored.example}. Name its "
            f"time with {valid}, or if that is in the file's name, give the pattern to "
            f"{name_format}.",
            advice=[valid, name_format],
        )
    run = options.advise("run")
    raise InputError(
        f"The calendars differ, since {stored.valid_name!r} of {stored.example} holds no "
        "dates. If it has units such as hours, give the date that it counts from to "
        f"{run}, or the pattern of that date in the file's name to {name_format}. "
        "Otherwise give it units such as 'hours since 2024-01-31'.",
        advice=[run, name_format],
    )


def check_periods_agree(
    models: Sequence[FieldSource],
    obs: FieldSource,
    used_by_model: dict[str, FieldIndex],
    forecast_fields: FieldIndex,
    scored: FieldIndex,
) -> None:
    """`used_by_model` has the fields that each model contributes, by its title."""
    accumulate = obs.source.advise("accumulate", True)
    if not models:
        if obs.source.accumulate and not obs.history:
            length = Advice("window", "length")
            raise InputError(
                f"Warnings have no period for {accumulate} to make. Give it with {length.flag} "
                f"({length.job_key} under [window]).",
                advice=[length],
            )
        return
    period = models[0].source.advise("period")
    any_period_is_known = any(fields.period.any() for fields in used_by_model.values())
    if obs.source.accumulate and len(forecast_fields) and not any_period_is_known:
        raise InputError(
            f"{accumulate} needs the forecast's period. Give it with {period}.", advice=[period]
        )
    observed = obs.offered[np.isin(obs.offered.valid, scored.valid)]
    stated = used_by_model | {obs.source.title: observed}
    check_periods(stated, *_remedy_for_periods(models[0], obs, stated))
    for model in models:
        _warn_of_doubtful_quantity(model)


def _remedy_for_periods(
    model: FieldSource, obs: FieldSource, stated: dict[str, FieldIndex]
) -> tuple[str, list[Advice]]:
    """The ways to bring unlike periods together that the user has not taken already."""
    source, ways, advice = model.source, [], []
    forecast_periods = np.unique(stated[source.title].period)
    longest = {title: int(fields.period.max(initial=0)) for title, fields in stated.items()}
    if not source.deaccumulate and source.period is None:
        advice += [source.advise("deaccumulate", True), source.advise("period")]
        ways.append(f"turn running totals into periods with {advice[0]} and {advice[1]}")
    if not obs.source.accumulate and longest[obs.source.title] < longest[source.title]:
        advice.append(obs.source.advise("accumulate", True))
        ways.append(f"sum the observations with {advice[-1]}")
    elif len(forecast_periods) == 1 or not ways:
        length = show_duration(max(longest.values())).replace(" ", "")
        advice.append(Advice("window", "length", length))
        ways.append(f"bring both sides to the longer period with {advice[-1].command_line}")
    text = ", or ".join(ways)
    return f"{text[0].upper()}{text[1:]}.", advice


def _warn_of_doubtful_quantity(model: FieldSource) -> None:
    assert model.stored is not None
    source, template = model.source, model.stored.template
    if template.attrs.get("GRIB_stepType") == "accum" and not model.offered.period.any():
        period, deaccumulate = source.advise("period"), source.advise("deaccumulate", True)
        warn(
            f"{source.title.capitalize()} is accumulated over a period that GRIB does not pass on. "
            f"State it with {period}, and if it runs from the start of the forecast add "
            f"{deaccumulate}.",
            advice=[period, deaccumulate],
        )
    warn_of_vicinity(str(template.name), source.title)


def check_times_overlap(
    models: Sequence[FieldSource],
    obs: FieldSource,
    forecast_fields: FieldIndex,
    scored: FieldIndex,
    has_date_range: bool,
) -> None:
    """Refuse a job with nothing to score, and warn of reports that miss its times by minutes."""
    missed_by_minutes = describe_near_misses(forecast_fields, obs.offered, obs.source)
    advice = [obs.source.advise("tolerance")]
    if len(scored):
        if missed_by_minutes:
            warn(missed_by_minutes, advice=advice)
        return
    remedy = missed_by_minutes
    if not remedy:
        remedy, advice = _ways_to_move_times(obs)
    spans = []
    for source in (*models, obs):
        if source.stored:
            spans.append(f"{source.source.title}: {source.stored.index.describe_times()}")
        if any(len(fields) for fields in source.lost.values()):
            advice.append(source.source.advise("period"))
            remedy += (
                f" Some periods of {source.source.title} were incomplete "
                f"({'; '.join(source.history)}): see {advice[-1]} and a window's min_coverage."
            )
    lacking = (
        "valid time and lead" if len(models) > 1 and not len(forecast_fields) else "valid time"
    )
    within = " within the date range" if has_date_range else ""
    raise InputError(
        f"The inputs have no {lacking} in common{within} ({'; '.join(spans)}). {remedy}",
        advice=advice,
    )


def _ways_to_move_times(obs: FieldSource) -> tuple[str, list[Advice]]:
    """Sentences on each option that would change the observations' times, and was not given."""
    source = obs.source
    sentences = {"utc_offset": "If a clock is not in UTC, give its offset with {}."}
    if obs.stored and (obs.stored.has_bare_dates or obs.stored.has_only_midnights):
        sentences["time_of_day"] = "If a day's reading is not taken at midnight, set {}."
    elif obs.stored and len(valid := obs.stored.index.valid) > 1 and not (valid % DAY).any():
        sentences["time_of_day"] = (
            "If the forecast dates each day at another hour, give that to {}."
        )
    if obs.stored and not obs.stored.index.period.any():
        sentences["stamp"] = "If the times do not mark the ends of their periods, set {}."
        sentences["period"] = "The periods' length is set by {}."
    advice = [source.advise(key) for key in sentences if key not in source.given_keys]
    return " ".join(sentences[item.key].format(item) for item in advice), advice


def warn_if_dates_are_ambiguous(
    models: Sequence[FieldSource], obs: FieldSource, has_warnings: bool
) -> None:
    """A date without a time may name the day that ends at its midnight, or the one that begins."""
    _warn_if_one_side_is_moved([*models, obs])
    has_runs = has_warnings or any(model.stored and model.stored.run_name for model in models)
    stored = obs.stored
    if not has_runs or stored is None:
        return
    # A time that is written as 00:00 may well be meant, unless it stands for a whole day.
    is_daily = any((model.offered.period >= DAY).any() for model in models)
    are_dates = stored.has_bare_dates or (stored.has_only_midnights and is_daily)
    if are_dates and obs.source.stamp is None and not stored.index.period.any():
        advice = obs.source.advise("stamp", "start")
        warn(
            "The observations have dates without times, and each is taken to end at the midnight "
            "that begins its date. If a date is the day that was observed, give start to "
            f"{advice}; otherwise confirm it with end.",
            advice=[advice],
        )


def _warn_if_one_side_is_moved(sources: Sequence[FieldSource]) -> None:
    """Where one source's dates are said to start their days, another's most likely do too."""
    moved = next((each.source for each in sources if each.source.stamp == "start"), None)
    for each in sources:
        source, stored = each.source, each.stored
        is_described = source.stamp or source.time_of_day is not None
        if moved and stored and stored.has_bare_dates and not is_described:
            advice = source.advise("stamp", "start")
            warn(
                f"The dates of {moved.title} are taken to start their periods, but those of "
                f"{source.title} to end them, so equal dates are not paired. If they start them "
                f"too, give start to {advice}; otherwise confirm it with end.",
                advice=[advice],
            )


def check_places_reached(source: FieldSource, target: Places, is_reached: Array) -> None:
    """Warn of the scored places that a source lacks. It is an error if it lacks them all."""
    places, title = source.places, source.source.title
    if places is None or is_reached.all():
        return
    noun = "stations" if target.is_stations else "places"
    where = f"off the grid of {title}" if places.is_grid else f"not among those of {title}"
    problem = f"{target.size:,} {noun} are {where}"
    if target.ids:
        problem += f" ({show_labels(target.coords[target.ids[0]].values[~is_reached])})"
    if not is_reached.any():
        if places.ids:
            problem += f", which has {show_labels(places.coords[places.ids[0]].values)}"
        message = f"All {problem}. Check their ids and positions."
        advice = []
        if places.size == 1 < target.size and target.is_stations and not target.positions:
            advice.append(Advice("forecast", "kind", "ensemble"))
            message += f" If they are really ensemble members, give {advice[-1].command_line}."
        if places.ids and not source.source.station:
            advice.append(source.source.advise("station"))
            message += (
                f" If its ids are in another column or variable, name that with {advice[-1]}."
            )
        raise InputError(message, advice=advice)
    warn(f"{(~is_reached).sum():,} of {problem}, and are left out.", MissingLabelsWarning)
