"""Add the blocks' sums together, and label them as results."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import asdict
from datetime import UTC, datetime
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr._version import __version__
from firm_xr.archive._ancillaries import is_time_group
from firm_xr.archive._plan import Plan, Rectangle
from firm_xr.archive._results import FORMAT_VERSION
from firm_xr.archive._tallying import Outcome, has_one_matrix, named_sums, scopes, statistic_for
from firm_xr.conventions import to_dates
from firm_xr.matching import Frame, read_groupings
from firm_xr.readers import RESULTS_MARK
from firm_xr.scoring import FIRST, ratio, threshold_coordinate
from firm_xr.service import TABLE_DIMS, notation, table_coords

MOST_SUMS = 1_000_000_000
_SUMS = {
    "count": ((), "number of cases"),
    "weight": ((), "summed weight of cases"),
    "never_warn_penalty": ((), "summed penalty of never warning"),
    "miss_penalty": (("system", "threshold"), "summed penalty from misses"),
    "false_alarm_penalty": (("system", "threshold"), "summed penalty from false alarms"),
    "table": (("system", *TABLE_DIMS), "contingency table"),
}


class Totals:
    def __init__(self, plan: Plan) -> None:
        self._plan, shared = plan, plan.shared
        self._leads, self._valids = np.unique(plan.fields.lead), np.unique(plan.fields.valid)
        places = shared.target.outline
        groupings = read_groupings(list(shared.regions), Frame(places), places)
        group_dims = [str(grouping.dim) for grouping in groupings]
        self.grouped_by = [*group_dims, *filter(is_time_group, plan.job.by)]
        self._dims = {
            "time": ("lead", "valid_time"),
            "region": (*group_dims, "lead", "valid_time"),
            "place": ("lead", *shared.target.dims),
        }
        self.outline = self._outline(group_dims, [grouping.coords for grouping in groupings])
        sizes: dict[Any, int] = {
            **self.outline.sizes,
            **shared.target.sizes,
            **{g.dim: g.size for g in groupings},
        }
        rows = (len(shared.systems), FIRST + statistic_for(shared.service).rows)
        shapes = {
            scope: (*rows, *(sizes[d] for d in self._dims[scope])) for scope in scopes(shared)
        }
        for scope, shape in shapes.items():
            if prod(shape) > MOST_SUMS:
                remedy = (
                    "Use --no-maps (job key maps = false)"
                    if scope == "place"
                    else "Narrow the dates"
                )
                raise InputError(
                    f"The results would hold {prod(shape):,} sums by {scope}, over the limit of "
                    f"{MOST_SUMS:,}. {remedy}, or score fewer systems at once."
                )
        is_whole = shared.weights is None and has_one_matrix(shared.service)
        self._sums = {
            s: np.zeros(shape, np.int64 if is_whole else float) for s, shape in shapes.items()
        }
        self._dropped = Counter(plan.dropped)
        self._reused = 0

    def add(self, rectangle: Rectangle, outcome: Outcome, is_reused: bool) -> None:
        leads = np.searchsorted(self._leads, rectangle.leads)
        row, column = np.nonzero(rectangle.wanted)
        valids = np.searchsorted(self._valids, rectangle.valids[row, column])
        for scope, sums in outcome.sums.items():
            if scope == "place":
                for own, lead in enumerate(leads):
                    self._sums[scope][:, :, lead] += sums[:, :, own]
            else:
                self._sums[scope][..., leads[column], valids] = sums[..., row, column]
        self._dropped.update(outcome.dropped)
        self._reused += is_reused

    def results(self, skipped: dict[str, str], warnings: list[str]) -> xr.Dataset:
        plan, service = self._plan, self._plan.shared.service
        units = (service.units or "") if service._discounts else "1"
        variables: dict[str, Any] = {}
        for scope, rows in self._sums.items():
            for name, values in named_sums(rows, service, plan.shared.weights is not None).items():
                head, long_name = _SUMS[name]
                own_units = units if name.endswith("penalty") else "1"
                attrs = {"long_name": f"{long_name}, by {scope}"} | (
                    {"units": own_units} if own_units else {}
                )
                variables[f"{scope}_{name}"] = xr.Variable(
                    (*head, *self._dims[scope]), values, attrs
                )
        penalty = variables["time_miss_penalty"] + variables["time_false_alarm_penalty"]
        score = ratio(
            penalty.sum(("threshold", "valid_time")), variables["time_weight"].sum("valid_time")
        )
        score.attrs = {"long_name": "mean FIRM score"} | ({"units": units} if units else {})
        dropped = ("reason", list(self._dropped.values()), {"long_name": "cases left out"})
        results = self.outline.assign(
            score=score,
            **variables,
            dropped=dropped,
            service_definition=json.dumps(service.to_dict()),
            **self._provenance(skipped),
        ).assign_coords(reason=list(self._dropped))
        job = {key: value for key, value in asdict(plan.job).items() if key != "service"}
        return results.assign_attrs(
            date_created=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            service=notation(service),
            job=json.dumps(job, default=str),
            warnings=json.dumps(warnings),
            blocks=len(plan.rectangles),
            blocks_reused=self._reused,
        )

    def _outline(self, group_dims: list[str], groups: list[xr.Dataset]) -> xr.Dataset:
        """The results' coordinates and the attributes that say how to read them."""
        plan, shared = self._plan, self._plan.shared
        axis, layout = plan.lead_axis, plan.catalogues[0].form
        lead = xr.Variable("lead", [0]) if axis is None else axis.coordinate(self._leads, "lead")
        coords = {
            "system": [system.source.name for system in shared.systems],
            "kind": ("system", [system.kind for system in shared.systems]),
            "lead": lead,
            "valid_time": (
                "valid_time",
                to_dates(self._valids, plan.calendar),
                {"standard_name": "time"},
            ),
            "threshold": threshold_coordinate(shared.service, shared.service.units),
            **table_coords(shared.service),
        }
        taken = [*coords, "reason", "input", "score", *group_dims, *shared.target.dims]
        if twice := [name for name in taken if taken.count(name) > 1]:
            raise InputError(f"The results would have two dims named {twice[0]!r}. Rename one.")
        for owner in (*groups, *([shared.target.coords] if shared.maps else [])):
            for name, coordinate in owner.variables.items():
                if name not in coords and (name not in taken or coordinate.dims == (name,)):
                    coords[str(name)] = coordinate
        names = {
            "lead": axis.name if axis else None,
            "run": layout.timing.run,
            "valid_time": layout.timing.valid,
            "places": shared.target.dims,
            "regions": group_dims,
            "by": self.grouped_by,
            "has_maps": shared.maps,
        }
        attrs = {
            "Conventions": "CF-1.11",
            "title": "FIRM verification results",
            "source": f"firm-xr {__version__}",
            RESULTS_MARK: FORMAT_VERSION,
            "names": json.dumps(names),
        }
        return xr.Dataset(coords=coords, attrs=attrs)

    def _provenance(self, skipped: dict[str, str]) -> dict[str, Any]:
        rows = [
            (
                part.path,
                catalogue.source.name,
                catalogue.forms[part.groups[0].form].variable,
                part.stamp,
            )
            for catalogue in self._plan.catalogues
            for part in catalogue.files
        ]
        read = {row[0] for row in rows}
        rows += [(path, "", "", "") for path in skipped if path not in read]
        paths, sources, variables, stamps = (
            np.array(column, object) for column in zip(*rows, strict=True)
        )
        return {
            "input_path": ("input", paths),
            "input_source": ("input", sources),
            "input_variable": ("input", variables),
            "input_stamp": ("input", stamps, {"long_name": "bytes, then mtime and ctime in ns"}),
            "input_problem": ("input", np.array([skipped.get(path, "") for path in paths], object)),
        }
