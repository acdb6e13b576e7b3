"""The text of the job file that `firm-xr init` writes.

It has the settings that the user gave, everything that was inferred from the files, and each doubt
as a comment. Running it gives the same score as the flags, since an inferred key is set only after
a trial shows that it reads the files just as they were read without it.
"""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from firm_xr._errors import CapturedWarning, InputError, advice_of, capture_warnings, printable
from firm_xr.archive._ancillaries import read_service
from firm_xr.archive._job import FORMAT_VERSION, Job, job_from
from firm_xr.archive._job_start import start_job
from firm_xr.options import EVENTS, SECTIONS, Advice, Section
from firm_xr.readers import Source
from firm_xr.service import Service
from firm_xr.sources import (
    Catalogue,
    Indexer,
    Inference,
    catalogue_of,
    checked_table,
    checks_for,
    holds_warnings,
    inferences,
)
from firm_xr.storage import public_url

# Shown in comments where the user has given none, and used meanwhile to plan the job.
_EXAMPLE_SERVICE = {"thresholds": [50, 100], "threshold_weights": [1, 4], "alpha": 0.75}
_INTRODUCTION = """\
# A firm-xr job. Paths are relative to this file. Run it with: firm-xr score {name}
# Read each DOUBT and ASSUMED first. To set a key that is commented out, remove its #.
"""


def job_text(settings: Mapping[str, Any], path: Path) -> str:
    """`settings` are as a job file at `path` would have them, and may lack a service."""
    given_service = dict(settings.get("service", {}))
    is_complete = "thresholds" in given_service and "threshold_weights" in given_service
    is_complete &= "alpha" in given_service or bool(given_service.get("likelihood"))
    trial_service = given_service if is_complete else _EXAMPLE_SERVICE
    job = job_from({**settings, "service": trial_service}, path.parent)
    service = read_service(job.service, job.folder) if is_complete else None
    doubts = _doubts_about(job)

    top_level = {key: settings[key] for key in SECTIONS["job"] if key in settings}
    top_level = {"format_version": FORMAT_VERSION, "output": "results.nc", **top_level}
    lines = [_INTRODUCTION.format(name=printable(path.name)), *_given_lines(top_level)]
    if doubts:
        lines += ["", *_doubt_lines(doubts)]
    lines += ["", "[service]", *_given_lines(given_service)]
    for key, value in _EXAMPLE_SERVICE.items():
        if not is_complete and key not in given_service:
            help_text = SECTIONS["service"][key].help
            lines.append(f"# {key} = {_toml(value)}  # NEEDED: {help_text}")
    sections: tuple[Section, ...] = ("window", "regrid", "upscale")
    for section in sections:
        if section in settings:
            lines += ["", f"[{section}]", *_given_lines(settings[section])]
    advised = [advice for doubt in doubts for advice in doubt.advice]
    lines += ["", "[observations]"]
    lines += _source_lines(job.observations, settings["observations"], service, advised)
    for source in job.forecasts:
        lines += ["", f"[forecasts.{_key(source.name)}]"]
        lines += _source_lines(source, settings["forecasts"][source.name], service, advised)
    return "\n".join(lines) + "\n"


def _doubts_about(job: Job) -> list[CapturedWarning]:
    """The warnings that planning the job gives, and the error that stops it, if one does."""
    with capture_warnings() as doubts:
        try:
            with start_job(replace(job, output=None), progress=True):
                pass
        except InputError as error:
            text = f"The job cannot run yet. {error}"
            doubts.append(CapturedWarning("InputError", text, advice=advice_of(error)))
    return doubts


def _doubt_lines(doubts: Iterable[CapturedWarning]) -> list[str]:
    lines = []
    for number, text in dict.fromkeys((doubt.number, doubt.text) for doubt in doubts):
        text = printable(f"{number:,} {text}" if number else text)
        lines += textwrap.wrap(
            text, 100, initial_indent="# DOUBT: ", subsequent_indent="#   ", break_long_words=False
        )
    return lines


def _source_lines(
    source: Source, table: Mapping[str, Any], service: Service | None, advised: list[Advice]
) -> list[str]:
    lines = _given_lines(table)
    doubted = {
        advice.key: advice.value
        for advice in advised
        if advice.section == source.role
        and advice.system in (None, source.name)
        and advice.key not in (*table, "paths", "ignore")
    }
    catalogue = _catalogue_or_none(source)
    found = [] if catalogue is None else inferences(catalogue, service)
    settled: dict[str, Any] = {}
    for item in found:
        if item.key in table or (item.value is None and not item.is_assumed):
            continue
        line = f"{item.key} = {_toml('' if item.value is None else item.value)}"
        if item.key in doubted:
            lines.append(f"# {line}  # taken for now: see the DOUBT above")
        elif item.is_assumed:
            lines.append(f"# {line}  # ASSUMED: {item.words}")
        elif catalogue is not None and _can_be_set(item, settled, catalogue):
            settled[item.key] = item.value
            lines.append(f"{line}  # inferred")
        else:
            lines.append(f"# {line}  # as the files state it")
    shown = {item.key for item in found if item.value is not None or item.is_assumed}
    for key, value in doubted.items():
        if key not in shown:
            lines.append(
                f"# {key} = {_toml('' if value is None else value)}  # see the DOUBT above"
            )
    return lines


def _catalogue_or_none(source: Source) -> Catalogue | None:
    """None for warnings and reports, and for unreadable files, which are a doubt already."""
    if source.kind == EVENTS:
        return None
    try:
        with capture_warnings():
            return None if holds_warnings(source) else catalogue_of(source, Indexer(skip_bad=True))
    except InputError:
        return None


def _can_be_set(item: Inference, settled: dict[str, Any], catalogue: Catalogue) -> bool:
    """Whether setting the key reads one file of each layout just as it was read before."""
    if item.key == "units":  # the key would override a file that later came in other units
        return False
    source = catalogue.source
    try:
        options = checked_table({**settled, item.key: item.value}, checks_for(source.role), "")
        with capture_warnings():
            for metadata in list(catalogue.metadata_by_digest.values())[:5]:
                one_file = replace(source, paths=(metadata.example,))
                if _summary(one_file) != _summary(replace(one_file, **options)):
                    return False
    except InputError:
        return False
    return True


def _summary(source: Source) -> tuple[Any, ...]:
    catalogue = catalogue_of(source, Indexer())
    index = catalogue.index.with_stated_period(source)
    times = index.valid.tolist(), index.lead.tolist(), index.period.tolist()
    return times, catalogue.places.digest, catalogue.places.ids[:1], catalogue.template.sizes


def _given_lines(table: Mapping[str, Any]) -> list[str]:
    lines = []
    for key, value in table.items():
        if key == "storage_options":
            lines.append(f"# {key} = {{ }}  # NEEDED: they were given, but are never written")
        elif (
            key == "paths"
            and isinstance(value, list)
            and (public := list(map(public_url, value))) != list(value)
        ):
            lines.append(f"{key} = {_toml(public)}  # NEEDED: put back each query or password")
        else:
            lines.append(f"{key} = {_toml(value)}")
    return lines


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key(str(key))} = {_toml(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    # JSON spells text, numbers and booleans as TOML does.
    return json.dumps(value, ensure_ascii=False, default=str)
