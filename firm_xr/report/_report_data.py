"""What every section of the report draws on: the results, their summaries and their tests.

`write_report` makes one `ReportData` from a results file, which holds sums. It turns them into mean
scores and comparisons through `firm_xr.archive`, and keeps those that several sections need.
"""

from __future__ import annotations

import json
import re
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firm_xr import archive
from firm_xr._errors import capture_warnings, printable
from firm_xr.archive import LadderSums, findings_of, names_in
from firm_xr.conventions import is_time, units_of
from firm_xr.inference import CautionWording, use_caution_wording
from firm_xr.plot import Outlines, label_leads
from firm_xr.report._formatting import date_labels, listed, quoted
from firm_xr.report._scorecard import Scorecard
from firm_xr.runner import WORST_PREFIX
from firm_xr.scoring import NEVER_WARN, check_baseline
from firm_xr.transforms import PERSISTENCE

# Each factor that scores may be multiplied by, and what they then count.
_SCALES = {1: "", 1000: "per 1,000", 1_000_000: "per million"}
# The folders at the start of an absolute path, on POSIX or Windows.
_FOLDERS = re.compile(r"""(?<![\w:/.)])(?:[A-Za-z]:)?[/\\]+(?:[^\s/\\'"]+[/\\]+)+""")
# The reader of a report has passed in no series, and sees no NaN.
_CAUTION_WORDING = CautionWording(
    one_series="The daily difference is",
    many_series="comparisons have a daily difference that is",
    no_interval="there is no interval",
)


class BaselineComparison(NamedTuple):
    """A result of `archive.compare`, with the texts of the cautions that it gave."""

    differences: xr.Dataset
    cautions: list[str]


class ReportData:
    """A results file, with the summaries and comparisons that the sections of its report share.

    Scores are small numbers, so all of them are multiplied by `scale`. `test_options` are keyword
    arguments of `archive.compare`, and `outlines` is a file of polygons for the maps.
    """

    def __init__(
        self,
        results: xr.Dataset,
        baseline: str | None,
        test_options: dict[str, Any],
        outlines: Outlines,
    ) -> None:
        self.test_options = test_options
        self.outlines = outlines
        # The names of the job's dims of places, regions and other groups.
        self.dim_names = names_in(results)

        self.scale = _choose_scale(results)
        self._set_unit_phrases(units_of(results.score))
        penalties = [name for name in results if str(name).endswith("_penalty")]
        # The worst cases keep their own penalties, which are not means.
        penalties = [name for name in penalties if not str(name).startswith(WORST_PREFIX)]
        self.results = results.assign({name: self.scale * results[name] for name in penalties})

        self.systems: list[str] = results.system.values.tolist()
        default_baseline = NEVER_WARN if len(self.systems) == 1 else None
        if self.systems[1:] == [PERSISTENCE]:
            default_baseline = PERSISTENCE
        self.baseline = check_baseline(baseline or default_baseline, self.systems)
        # Each system's mean score and contingency table over all cases.
        self.overall = self.summary([])
        self.tables = archive.contingency(results, preserve_dims=[])
        self.has_events = bool(self.tables[0, :, 1:].sum() > 0)
        self.service = archive.service_of(results)
        # The program and version that did the scoring.
        self.source = results.attrs["source"]
        # The job's cautions, and its graver doubts about whether the input is right.
        self.warnings = [
            self.strip_local_paths(text) for text in json.loads(results.attrs["warnings"])
        ]
        self.findings = [self.strip_local_paths(str(finding)) for finding in findings_of(results)]
        # The sums for warning more or less readily, if the job kept them.
        self.ladders = LadderSums.of(results)

        order = np.argsort(self.overall.score.values, kind="stable")
        # The systems' names, best first.
        self.ranking: list[str] = np.array(self.systems)[order].tolist()
        # The verdict is on `subject` against `rival`.
        self.subject, self.rival = self._contenders(baseline)
        self._comparisons: dict[Any, BaselineComparison] = {}
        self._scorecards: dict[str, Scorecard] = {}
        differences, self.main_cautions = self.compare(self.rival, [], [self.subject])
        self.main_comparison = differences.sel(system=self.subject)

        self.subtitle = _describe_cases(results)
        self.newest = _describe_newest(results)
        # It is empty if there is only one lead.
        self.lead_labels = label_leads(results.lead) if results.sizes["lead"] > 1 else []
        # The dims to preserve for a result by lead.
        self.lead_dims = ["lead"] if self.lead_labels else []

    def _set_unit_phrases(self, stored_units: str | None) -> None:
        # A discounted score is a distance, and any other a plain number.
        units = "" if stored_units in (None, "1") else printable(stored_units)
        per = _SCALES[self.scale]
        # For an axis, as in "mm per 1,000". The second says "per case" if there is no scaling.
        self.axis_units = f"{units} {per}".strip()
        self.explicit_axis_units = f"{units} {per or 'per case'}".strip()
        # What follows a number, and what follows the word "score". Both start with a space.
        self.per = f" {self.axis_units} cases" if per else f" {self.explicit_axis_units}"
        self.in_units = f" in{self.per}" if units else self.per

    def _contenders(self, chosen_baseline: str | None) -> tuple[str, str]:
        """Return the two systems that the verdict is on. If either is the baseline, it is last."""
        leader = next(name for name in self.ranking if name != chosen_baseline)
        # A twin of the leader would settle nothing, so it is the rival only if there is no other.
        others = self.ranking[1:] or [NEVER_WARN]
        runner_up = next((name for name in others if name not in self.twins_of(leader)), others[0])
        other = chosen_baseline or runner_up
        return (other, leader) if leader == self.baseline else (leader, other)

    def twins_of(self, system: str) -> list[str]:
        """Return the other systems that have the same score."""
        score = self.overall.score
        is_same = np.isclose(score.values, score.sel(system=system).item(), rtol=1e-12, atol=0)
        return [
            name
            for name, same in zip(self.systems, is_same, strict=True)
            if same and name != system
        ]

    def scorecard(self, baseline: str) -> Scorecard:
        """Return the scorecard against `baseline`. Only the report's baseline has regional rows."""
        if baseline not in self._scorecards:
            comparisons = [self.compare(baseline, self.lead_dims).differences]
            regions = self.dim_names["regions"]
            if regions and baseline == self.baseline:
                comparisons.append(self.compare(baseline, [*regions, *self.lead_dims]).differences)
            self._scorecards[baseline] = Scorecard(
                comparisons, baseline, self.lead_labels, self.test_options["confidence"]
            )
        return self._scorecards[baseline]

    def summary(self, preserve_dims: Any) -> xr.Dataset:
        """Return the scaled mean scores and their parts, as `archive.summarize` does."""
        return self.with_units(archive.summarize(self.results, preserve_dims=preserve_dims))

    def with_units(self, scaled: xr.Dataset) -> xr.Dataset:
        """Give scaled scores and differences the units that their axes should show."""
        names = scaled.keys() & {"score", "difference"}
        return scaled.assign(
            {name: scaled[name].assign_attrs(units=self.axis_units or "1") for name in names}
        )

    def compare(
        self, baseline: str, preserve_dims: list[str], systems: list[str] | None = None
    ) -> BaselineComparison:
        """Test `systems`, by default all, against `baseline`. Each test is made only once."""
        chosen = [name for name in self.systems if systems is None or name in (*systems, baseline)]
        key = (baseline, tuple(preserve_dims), tuple(chosen))
        if key not in self._comparisons:
            with capture_warnings() as cautions, use_caution_wording(_CAUTION_WORDING):
                differences = archive.compare(
                    self.results.sel(system=chosen),
                    baseline=baseline,
                    preserve_dims=preserve_dims,
                    **self.test_options,
                )
            self._comparisons[key] = BaselineComparison(
                self.with_units(differences), [caution.text for caution in cautions]
            )
        return self._comparisons[key]

    def strip_local_paths(self, text: str) -> str:
        """Remove the folders of the author's machine from `text`, since a report is passed on."""
        folders = {str(PurePath(path).parent) for path in self.results.input_path.values}
        for folder in sorted(folders, key=len, reverse=True):
            if len(folder) > 1:
                text = re.sub(rf"(?<![\w.]){re.escape(folder)}[/\\]", "", text)
        return printable(_FOLDERS.sub("", text))


def _choose_scale(results: xr.Dataset) -> int:
    """Return the least factor that brings the worst score up to 1, or else the largest factor."""
    worst = np.nan_to_num(archive.summarize(results, preserve_dims=[]).score.values).max()
    if not worst:
        return 1
    return next((scale for scale in _SCALES if worst * scale >= 1), max(_SCALES))


def _describe_newest(results: xr.Dataset) -> str:
    """Say when the newest input is from, so that a stalled feed shows, if the results tell."""
    if not (newest := json.loads(results.attrs.get("newest", "{}"))):
        return ""
    systems_by_time: dict[str, list[str]] = {}
    for name, time in newest["forecasts"].items():
        systems_by_time.setdefault(time, []).append(quoted(name))
    if len(systems_by_time) == 1:
        forecasts = list(systems_by_time)
    else:
        forecasts = [f"{time} for {listed(names)}" for time, names in systems_by_time.items()]
    return (
        f"Newest observation: {newest['observations']}. Newest forecast: "
        f"{'; '.join(forecasts) or 'none'}. Times are in UTC, and mark the end of each period."
    )


def _describe_cases(results: xr.Dataset) -> str:
    """Say how many cases were scored, and between which dates."""
    count = f"{int(results.time_count.sum()):,} cases"
    if not is_time(results.valid_time.variable):
        return count
    is_scored = results.time_count.any("lead").values
    times = date_labels(results.valid_time[is_scored] if is_scored.any() else results.valid_time)
    span = times[0] if times[0] == times[-1] else f"{times[0]} to {times[-1]}"
    return f"{count}, valid {span}"
