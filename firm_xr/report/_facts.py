"""What every section of the report draws on."""

from __future__ import annotations

import json
import re
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import archive
from firm_xr._errors import capture_warnings, printable
from firm_xr.archive import LadderSums, findings_of, names_in
from firm_xr.conventions import is_time, units_of
from firm_xr.inference import benjamini_hochberg
from firm_xr.kernels import Array
from firm_xr.plot import Outlines
from firm_xr.report._formatting import date_labels, lead_words
from firm_xr.report._scorecard import Scorecard
from firm_xr.scoring import NEVER_WARN, check_baseline

_SCALES = (1, ""), (1000, "per 1,000 cases"), (1_000_000, "per million cases")
_FOLDERS = re.compile(r"""(?<![\w:/.)])(?:[A-Za-z]:)?[/\\]+(?:[^\s/\\'"]+[/\\]+)+""")


class Facts:
    """Scores are small numbers, so all of them are multiplied by `scale`."""

    def __init__(
        self, results: xr.Dataset, baseline: str | None, test: dict[str, Any], outlines: Outlines
    ) -> None:
        self.test, self.names, self.outlines = test, names_in(results), outlines
        top = np.nan_to_num(archive.summarize(results, preserve_dims=[]).score.values).max()
        self.scale, per = next(
            (own for own in _SCALES if top * own[0] >= 1), _SCALES[-1 * bool(top)]
        )
        # A discounted score is a distance, and any other a plain number.
        units = "" if (own := units_of(results.score)) in (None, "1") else printable(own)
        self.units = f"{units} {per.removesuffix(' cases')}".strip()
        # What follows a number, and what follows the word "score".
        self.per = f" {units} {per or 'per case'}".replace("  ", " ")
        self.in_units = " in" * bool(units) + self.per
        self.results = results.assign(
            {
                name: self.scale * own
                for name, own in results.items()
                if str(name).endswith("_penalty")
            }
        )
        self.systems: list[str] = results.system.values.tolist()
        self.baseline = check_baseline(
            baseline or (NEVER_WARN if len(self.systems) == 1 else None), self.systems
        )
        self.overall = self.summary([])
        self.tables = archive.contingency(results, preserve_dims=[])
        self.has_events = bool(self.tables[0, :, 1:].sum() > 0)
        self.service, self.source = archive.service_of(results), results.attrs["source"]
        self.warnings = [*map(self.for_mailing, json.loads(results.attrs["warnings"]))]
        self.findings = [self.for_mailing(str(own)) for own in findings_of(results)]
        self.ladders = LadderSums.of(results)
        order = np.argsort(self.overall.score.values, kind="stable")
        self.ranking: list[str] = np.array(self.systems)[order].tolist()
        self.subject, self.rival = self._contenders(baseline)
        self._tested: dict[Any, tuple[xr.Dataset, list[str]]] = {}
        self._scorecards: dict[str, Scorecard] = {}
        tested, self.cautions = self.compared(self.rival, [], [self.subject])
        self.contest = tested.sel(system=self.subject)
        is_scored = results.time_count.any("lead").values
        times = date_labels(results.valid_time[is_scored if is_scored.any() else slice(None)])
        ends = " to ".join(dict.fromkeys([times[0], times[-1]]))
        span = f", valid {ends}" * is_time(results.valid_time.variable)
        self.scope = f"{int(results.time_count.sum()):,} cases{span}"
        self.leads = lead_words(results.lead) if results.sizes["lead"] > 1 else []

    def _contenders(self, stated: str | None) -> tuple[str, str]:
        """The verdict is on the first against the second, which is the baseline if either is."""
        leader = next(name for name in self.ranking if name != stated)
        other = stated or (*self.ranking, NEVER_WARN)[1]
        return (other, leader) if leader == self.baseline else (leader, other)

    def scorecard(self, baseline: str) -> Scorecard:
        if baseline not in self._scorecards:
            self._scorecards[baseline] = Scorecard(self, baseline)
        return self._scorecards[baseline]

    def summary(self, kept: Any) -> xr.Dataset:
        return self.labelled(archive.summarize(self.results, preserve_dims=kept))

    def labelled(self, scaled: xr.Dataset) -> xr.Dataset:
        names = scaled.keys() & {"score", "difference"}
        return scaled.assign(
            {name: scaled[name].assign_attrs(units=self.units or "1") for name in names}
        )

    def compared(
        self, baseline: str, kept: list[str], systems: list[str] | None = None
    ) -> tuple[xr.Dataset, list[str]]:
        """The differences, and any cautions about them. Each test is made once."""
        chosen = [name for name in self.systems if systems is None or name in (*systems, baseline)]
        if (key := (baseline, tuple(kept), tuple(chosen))) not in self._tested:
            self._tested[key] = self._test(self.results.sel(system=chosen), baseline, kept)
        return self._tested[key]

    def _test(
        self, own: xr.Dataset, baseline: str, kept: list[str]
    ) -> tuple[xr.Dataset, list[str]]:
        with capture_warnings() as notes:
            tested = archive.compare(own, baseline=baseline, preserve_dims=kept, **self.test)
        reworded = (
            text.replace("The series is", "The daily difference is")
            .replace("series are", "comparisons have a daily difference that is")
            .replace("the bounds are NaN", "there is no interval")
            for text in (note.text for note in notes)
        )
        return self.labelled(tested), list(reworded)

    def are_real(self, p_values: Array) -> Array:
        """Which pass, with false discoveries held to the share that the confidence leaves."""
        return np.asarray(benjamini_hochberg(p_values) < 1 - self.test["confidence"])

    def for_mailing(self, text: str) -> str:
        """Without the folders of the author's machine."""
        folders = {str(PurePath(path).parent) for path in self.results.input_path.values}
        for folder in sorted(folders, key=len, reverse=True):
            text = (
                re.sub(rf"(?<![\w.]){re.escape(folder)}[/\\]", "", text)
                if len(folder) > 1
                else text
            )
        return printable(_FOLDERS.sub("", text))
