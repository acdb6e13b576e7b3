"""What the report says, section by section."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from firm_xr import archive, plot, tables
from firm_xr._errors import printable
from firm_xr.archive._summaries import names_in
from firm_xr.archive._workers import noting
from firm_xr.matching._labels import is_time
from firm_xr.plot._maps import can_map
from firm_xr.plot._style import positions
from firm_xr.report import _words
from firm_xr.report._blocks import (
    Figures,
    Section,
    Table,
    Text,
    decimals_for,
    figure,
    number,
    percent,
    quoted,
)
from firm_xr.scoring._systems import NEVER_WARN, check_baseline

Blocks = Iterator[Text | Table | Figures]
_WORST = 10
_MOST_PICTURES = 6
_MOST_ROWS = 120
_METHODS = {
    "dm": "the Diebold–Mariano test with the Harvey–Leybourne–Newbold correction",
    "t": "Student's t, which assumes that dates are independent",
    "elr": "empirical likelihood, which assumes that dates are independent",
    "bootstrap": "a circular block bootstrap",
}


class Content:
    def __init__(self, results: xr.Dataset, baseline: str | None, test: dict[str, Any]) -> None:
        self._results, self._test, self._names = results, test, names_in(results)
        self._systems: list[str] = results.system.values.tolist()
        self._baseline = check_baseline(
            baseline or (NEVER_WARN if len(self._systems) == 1 else None), self._systems
        )
        self._overall = archive.summarize(results, preserve_dims=[])
        self._tables = archive.contingency(results, preserve_dims=[])
        self.service = archive.service_of(results)
        self.source = results.attrs["source"]
        self.service_words = _words.service_in_words(self.service)
        ranking = np.array(self._systems)[
            np.argsort(self._overall.score.values, kind="stable")
        ].tolist()
        self._ranking = ranking
        leader = next(name for name in ranking if name != baseline)
        rival = baseline or (*ranking, NEVER_WARN)[1]
        tested, cautions = self._compared(rival, [], [leader])
        has_events = bool(self._tables[0, :, 1:].sum() > 0)
        self.verdict = _words.verdict(tested.sel(system=leader), rival, has_events, cautions)
        times = _date_labels(results.valid_time)
        span = f", valid {times[0]} to {times[-1]}" * is_time(results.valid_time.variable)
        self.scope = f"{int(results.time_count.sum()):,} cases{span}"

    def sections(self) -> list[Section]:
        parts = {
            "Overall": self._overall_scores,
            "By lead time": self._leads,
            "Forecast against observed": self._contingency,
            "By region and season": self._groups,
            "By place": self._places,
            "Through time": self._dates,
            "Data coverage": self._coverage,
            "Provenance": self._provenance,
        }
        if not self._results.time_count.any():
            parts = {heading: parts[heading] for heading in list(parts)[-2:]}
        return [
            Section(heading, blocks) for heading, part in parts.items() if (blocks := list(part()))
        ]

    def _compared(
        self, baseline: str, kept: list[str], systems: list[str] | None = None
    ) -> tuple[xr.Dataset, list[str]]:
        chosen = [name for name in self._systems if systems is None or name in (*systems, baseline)]
        own = self._results.sel(system=chosen)
        tested, notes = noting(
            lambda: archive.compare(own, baseline=baseline, preserve_dims=kept, **self._test)
        )
        reworded = (
            text.replace("The series is", "The daily difference is").replace(
                "series are", "comparisons have a daily difference that is"
            )
            for _, text in notes
        )
        return tested, list(reworded)

    def _overall_scores(self) -> Blocks:
        summary = self._overall.sum("threshold", skipna=False)
        digits = decimals_for(summary.score.values) + 1
        rows = [
            [
                name,
                *(
                    number(own[key], digits)
                    for key in ("score", "miss_penalty", "false_alarm_penalty")
                ),
                percent(own.skill),
            ]
            for name in self._ranking
            for own in [summary.sel(system=name)]
        ]
        yield Table(
            "Best first", ["System", "Score", "From misses", "From false alarms", "Skill"], rows
        )
        yield Text(
            "Skill is the share of the penalty for never warning that a system avoids: 100% is "
            "perfect, and below 0 is worse than never warning."
        )

    def _comparison(
        self, dims: list[str], headings: list[str]
    ) -> tuple[xr.Dataset, list[Table | Text]]:
        """Scores and tested differences for each entry of some dims."""
        tested, cautions = self._compared(self._baseline, dims)
        dims = [str(dim) for dim in tested.score.dims[1:]]
        digits, rows = decimals_for(tested.score.values.ravel()) + 1, []
        labels = [
            [f"{x:g}" if isinstance(x, float) else x for x in positions(tested[dim])[0].tolist()]
            for dim in dims
        ]
        values = {name: tested[name].values for name in ("score", "difference", "lower", "upper")}
        for at in np.ndindex(*tested.score.shape[1:]):
            for n, name in enumerate(self._systems):
                score, gap, lower, upper = (own[n, *at] for own in values.values())
                test = [
                    number(gap, digits),
                    f"{number(lower, digits)} to {number(upper, digits)}",
                    _words.finding(lower, upper),
                ]
                where = [own[i] if n == 0 else "" for own, i in zip(labels, at, strict=True)]
                rows.append(
                    [
                        *where,
                        name,
                        number(score, digits),
                        *([""] * 3 if name == self._baseline else test),
                    ]
                )
                if len(rows) > _MOST_ROWS:
                    break
        interval = f"{100 * self._test['confidence']:g}% interval"
        table = Table(
            f"Difference from {quoted(self._baseline)}"
            + f" (the first {_MOST_ROWS} rows)" * (len(rows) > _MOST_ROWS),
            [*headings, "System", "Score", "Difference", interval, "Finding"],
            rows[:_MOST_ROWS],
            len(dims) + 1,
        )
        return tested, [table, *(Text(f"Caution: {caution}") for caution in cautions)]

    def _leads(self) -> Blocks:
        if self._results.sizes["lead"] < 2:
            return
        summary = archive.summarize(self._results, preserve_dims="lead")
        tested, blocks = self._comparison(
            ["lead"], [positions(summary.lead)[1].replace(" time", "")]
        )
        yield Figures(
            [
                figure(
                    "The score, and the part of it that comes from misses.",
                    partial(plot.score_by_lead, summary),
                ),
                figure(
                    "Where a line crosses 0, the difference could be noise.",
                    partial(plot.differences, tested),
                ),
            ]
        )
        yield from blocks

    def _contingency(self) -> Blocks:
        def draw(name: str, ax: Any) -> None:
            plot.contingency(self._tables.sel(system=name), ax).set_title("")

        noun = "Cases" if self._tables.dtype.kind == "i" else "Weighted cases"
        yield Text("All leads together. Orange cells are misses, and blue cells are false alarms.")
        pictures = [
            figure(f"{noun} for {quoted(name)}.", partial(draw, name), 2.5)
            for name in self._systems[:_MOST_PICTURES]
        ]
        if not self.service._discounts and not self.service._varies:
            pictures.append(
                figure("What each case costs.", partial(plot.scoring_matrix, self.service), 2.5)
            )
        yield Figures(pictures)
        found = tables.measures(self._tables)
        rows = [
            [
                f"{edge:g}" if name == self._systems[0] else "",
                name,
                *(percent(own[key]) for key in ("base_rate", "pod", "far")),
                number(own.frequency_bias, 2),
            ]
            for edge in found.threshold.values
            for name in self._systems
            for own in [found.sel(threshold=edge, system=name)]
        ]
        headings = [
            positions(found.threshold)[1],
            "System",
            "Base rate",
            "Events warned (POD)",
            "Warnings false (FAR)",
            "Warnings per event",
        ]
        yield Table(
            "Familiar measures. They describe a system, and do not rank it.", headings, rows, 2
        )

    def _groups(self) -> Blocks:
        regions = self._names["regions"]
        for dims in filter(
            None, [regions, *([name] for name in self._names["by"] if name not in regions)]
        ):
            summary = archive.summarize(self._results, preserve_dims=dims)
            tested, blocks = self._comparison(
                dims, [str(dim).capitalize() for dim in summary.score.dims[1:]]
            )
            if len(dims) == 1:
                weight = archive.contingency(self._results, preserve_dims=dims)[0].sum(
                    self._tables.dims[1:]
                )
                case_share = weight.drop_vars("system") / self._tables[0].sum().item()
                total = self._overall.score.where(self._overall.score > 0)
                shares = xr.Dataset(
                    {"share": summary.score * case_share / total, "case_share": case_share}
                )
                pictures = [
                    figure(
                        "Groups with more events weigh more in the overall score.",
                        partial(plot.contributions, shares),
                        3.3 + 0.1 * min(weight.size, 24),
                    )
                ]
                if weight.size <= 24:
                    pictures.append(
                        figure(
                            "All leads together.",
                            partial(plot.differences, tested),
                            3.3 + 0.1 * weight.size,
                        )
                    )
                yield Figures(pictures)
            yield from blocks

    def _places(self) -> Blocks:
        dims = self._names["places"]
        if not self._names["has_maps"] or np.prod([self._results.sizes[dim] for dim in dims]) < 2:
            return
        summary = archive.summarize(self._results, preserve_dims=dims)
        score = summary.score
        if not can_map(score):
            yield Text("The places have no coordinates, so there is no map.")
        else:
            shown = self._systems[:_MOST_PICTURES]

            def draw(name: str, ax: Any) -> None:
                plot.score_map(score.sel(system=name), ax, top=top)

            top = float(np.nan_to_num(score.quantile(0.99))) or None
            pictures = [
                figure(f"{quoted(name)}, all leads.", partial(draw, name), 3.8) for name in shown
            ]
            for name in shown if self._baseline in self._systems else ():
                if name != self._baseline:
                    gap = (
                        score.sel(system=name) - score.sel(system=self._baseline, drop=True)
                    ).assign_attrs(score.attrs)
                    caption = (
                        f"{quoted(name)} minus {quoted(self._baseline)}: blue where it is "
                        "better. One place's difference is often noise."
                    )
                    pictures.append(figure(caption, partial(plot.difference_map, gap), 3.8))
            yield Figures(pictures)
        if len(dims) == 1:
            yield self._worst(summary, dims[0], summary[dims[0]].values.tolist(), "places")

    def _dates(self) -> Blocks:
        summary = archive.summarize(self._results, preserve_dims="valid_time")
        if summary.sizes["valid_time"] > 1:
            window = max(1, summary.sizes["valid_time"] // 50)
            series = (
                summary
                if is_time(summary.valid_time.variable)
                else summary.rename(valid_time="time")
            )
            yield Figures(
                [
                    figure(
                        "All leads together.",
                        partial(plot.score_through_time, series, window=window),
                    )
                ]
            )
        yield self._worst(summary, "valid_time", _date_labels(summary.valid_time), "dates")

    def _worst(self, summary: xr.Dataset, dim: str, labels: list[Any], noun: str) -> Table | Text:
        mean = summary.score.mean("system").fillna(0).values
        worst = [n for n in np.argsort(-mean, kind="stable")[:_WORST] if mean[n] > 0]
        if not worst:
            return Text(f"No system made an error on any of the {noun}.")
        score, digits = summary.score.transpose(dim, "system").values, decimals_for(mean)
        rows = [
            [
                labels[n],
                *(number(value, digits) for value in score[n]),
                number(summary["count"][0, n]),
            ]
            for n in worst
        ]
        return Table(
            f"The worst {noun}, by mean score",
            [noun[:-1].capitalize(), *self._systems, "Cases"],
            rows,
        )

    def _coverage(self) -> Blocks:
        results = self._results
        counts = {"Scored": int(results.time_count.sum())}
        counts |= {
            f"Left out: {r}": int(n)
            for r, n in zip(results.reason.values, results.dropped.values, strict=True)
            if n
        }
        total = sum(counts.values()) or np.nan
        rows = [[reason, number(count), percent(count / total)] for reason, count in counts.items()]
        yield Table("Every system is scored on the same cases.", ["", "Cases", "Share"], rows)
        for warning in json.loads(results.attrs["warnings"]):
            yield Text(f"Warning: {printable(warning)}")

    def _provenance(self) -> Blocks:
        results, rows = self._results, []
        kinds = dict(zip(self._systems, results.kind.values, strict=True))
        for name in (*self._systems, "observations"):
            own = results.input_source.values == name
            files = [PurePath(path).name for path in results.input_path.values[own]]
            span = " … ".join(dict.fromkeys(files[:1] + files[-1:]))
            rows.append(
                [
                    name,
                    kinds.get(name, ""),
                    results.input_variable.values[own][0],
                    span,
                    number(len(files)),
                ]
            )
        yield Table(
            "Inputs", ["Source", "Kind", "Variable", "First and last file", "Files"], rows, 4
        )
        horizon = self._test["horizon"]
        lags = f"a horizon of {horizon} dates" if horizon else "the length of the lead"
        method = _METHODS[self._test["method"]]
        method += f", allowing for correlation over {lags}" * (self._test["method"] == "dm")
        yield Text(
            f"Scored by {self.source} at {results.date_created} under {results.service}. "
            f"Intervals come from {method}. Each date's cases make one value, and no allowance "
            "is made for testing many leads or groups."
        )


def _date_labels(times: xr.DataArray) -> list[str]:
    if not is_time(times.variable):
        return [str(time) for time in times.values]
    is_daily = not (times.dt.hour.any() or times.dt.minute.any())
    return times.dt.strftime("%Y-%m-%d" if is_daily else "%Y-%m-%d %H:%M").values.tolist()
