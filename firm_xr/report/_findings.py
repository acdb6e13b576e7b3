"""What every section of the report draws on."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import archive
from firm_xr._errors import capture_warnings
from firm_xr.archive import names_in
from firm_xr.conventions import is_time
from firm_xr.report import _words
from firm_xr.scoring import NEVER_WARN, check_baseline


class Findings:
    def __init__(self, results: xr.Dataset, baseline: str | None, test: dict[str, Any]) -> None:
        self.results, self.test, self.names = results, test, names_in(results)
        self.systems: list[str] = results.system.values.tolist()
        self.baseline = check_baseline(
            baseline or (NEVER_WARN if len(self.systems) == 1 else None), self.systems
        )
        self.overall = archive.summarize(results, preserve_dims=[])
        self.tables = archive.contingency(results, preserve_dims=[])
        self.service = archive.service_of(results)
        self.warnings = json.loads(results.attrs["warnings"])
        self.source = results.attrs["source"]
        self.service_words = _words.service_in_words(self.service)
        ranking = np.array(self.systems)[
            np.argsort(self.overall.score.values, kind="stable")
        ].tolist()
        self.ranking = ranking
        leader = next(name for name in ranking if name != baseline)
        rival = baseline or (*ranking, NEVER_WARN)[1]
        tested, cautions = self.compared(rival, [], [leader])
        has_events = bool(self.tables[0, :, 1:].sum() > 0)
        self.verdict = _words.verdict(tested.sel(system=leader), rival, has_events, cautions)
        times = date_labels(results.valid_time)
        span = f", valid {times[0]} to {times[-1]}" * is_time(results.valid_time.variable)
        self.scope = f"{int(results.time_count.sum()):,} cases{span}"

    def compared(
        self, baseline: str, kept: list[str], systems: list[str] | None = None
    ) -> tuple[xr.Dataset, list[str]]:
        chosen = [name for name in self.systems if systems is None or name in (*systems, baseline)]
        own = self.results.sel(system=chosen)
        with capture_warnings() as notes:
            tested = archive.compare(own, baseline=baseline, preserve_dims=kept, **self.test)
        reworded = (
            text.replace("The series is", "The daily difference is").replace(
                "series are", "comparisons have a daily difference that is"
            )
            for _, text, _ in notes
        )
        return tested, list(reworded)


def date_labels(times: xr.DataArray) -> list[str]:
    if not is_time(times.variable):
        return [str(time) for time in times.values]
    is_daily = not (times.dt.hour.any() or times.dt.minute.any())
    return times.dt.strftime("%Y-%m-%d" if is_daily else "%Y-%m-%d %H:%M").values.tolist()
