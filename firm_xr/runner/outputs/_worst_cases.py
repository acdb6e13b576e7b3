"""The worst cases of a job: the misses and false alarms that added most to each system's score.

For each system and lead it keeps the worst misses, and apart from them the worst false alarms. One
storm could fill such a list, so it also keeps the single worst case of each of the worst times.

Cases are in one total order, so those that are kept do not depend on the blocks or the workers: by
penalty, then by the observation's distance from its threshold, then by time and by place.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.conventions import to_dates
from firm_xr.kernels import Array, Discount, ValuesAndCuts, is_present
from firm_xr.runner._block import LoadedBlock
from firm_xr.runner._plan import BlockIndex, Plan
from firm_xr.runner._setup import ScoringSetup
from firm_xr.runner.outputs._output import BlockFunction, Output
from firm_xr.scoring import Reduction, score_units

# The dim of the cases in a results file, and the start of its variables' names.
WORST = "worst"
WORST_PREFIX = "worst_"
# What follows that prefix for each coordinate or region of a case's place.
WORST_PLACE_PREFIX = "worst_place_"

_MOST_CASES = 100
_MOST_TIMES = 20
_MOST_WAITING = 200_000
# This many cases are compared at once, so that they stay in the processor's cache.
_CASES_IN_CACHE = 2**18
# A case's `place` is its flat position, and `margin` its observation's distance from its threshold.
_CASE = np.dtype(
    [(name, np.int16) for name in ("system", "forecast_category", "observed_category")]
    + [(name, np.int64) for name in ("lead", "valid", "place")]
    + [(name, np.float64) for name in ("observed", "margin", "penalty")]
    + [("is_miss", np.bool_)]
)


class WorstCases(Output):
    """A bounded list of the cases with the largest penalties."""

    name = "worst"

    def __init__(self, plan: Plan, setup: ScoringSetup) -> None:
        self._plan = plan
        self._setup = setup
        self._kept = np.empty(0, _CASE)
        self._waiting: list[Array] = []
        self._waiting_count = 0

    def block_function(self) -> BlockFunction:
        return _worst_in_block

    def merge(self, block: BlockIndex, result: Array) -> None:
        if block.tile:
            result = result.copy()
            result["place"] = block.tile.points[result["place"]]
        self._waiting.append(result)
        self._waiting_count += len(result)
        if self._waiting_count > _MOST_WAITING:
            self._keep_the_worst()

    def _keep_the_worst(self) -> None:
        cases = np.concatenate([self._kept, *self._waiting])
        self._waiting, self._waiting_count = [], 0
        lists = [cases["system"], cases["lead"], cases["is_miss"]]
        order = np.lexsort(lists)
        is_new_list = np.any([key[order][1:] != key[order][:-1] for key in lists], axis=0)
        parts = np.split(cases[order], np.flatnonzero(is_new_list) + 1)
        self._kept = np.concatenate([_worst_of(part) for part in parts])

    def variables(self) -> dict[str, Any]:
        self._keep_the_worst()
        limit = {"long_name": "the worst cases of each system and lead are complete this far"}
        variables = {f"{WORST_PREFIX}limit": xr.Variable((), _MOST_CASES, limit)}
        if not len(self._kept):
            return variables
        keys = [*_order_keys(self._kept), self._kept["lead"], self._kept["system"]]
        cases = self._kept[np.lexsort(keys[::-1])]
        setup, fields = self._setup, self._plan.fields
        names = np.array([system.source.name for system in setup.systems], object)
        leads = self._plan.leads.values[np.searchsorted(np.unique(fields.lead), cases["lead"])]
        units = setup.service.units
        columns = {
            "system": (names[cases["system"]], None),
            "valid_time": (to_dates(cases["valid"], fields.calendar), None),
            "lead": (leads, None),
            "forecast_category": (cases["forecast_category"].astype(np.int64), None),
            "observed_category": (cases["observed_category"].astype(np.int64), None),
            "observed": (cases["observed"], units),
            "penalty": (cases["penalty"], score_units(setup.service, units)),
            "is_miss": (cases["is_miss"], None),
        }
        for name, (values, stated) in columns.items():
            attrs = {"units": stated} if stated else {}
            variables[WORST_PREFIX + name] = xr.Variable(WORST, values.copy(), attrs)
        for name, values in _place_labels(setup, cases["place"]).items():
            variables[WORST_PLACE_PREFIX + name] = xr.Variable(WORST, values)
        return variables


def _order_keys(cases: Array) -> list[Array]:
    """What the cases of one system and lead are sorted by, in turn. The least is the worst."""
    return [-cases["penalty"], -cases["margin"], cases["valid"], cases["place"]]


def _first(keys: list[Array], count: int) -> Array:
    """The positions of the `count` cases that sorting by the keys would put first, in any order."""
    chosen = []
    tied = np.arange(len(keys[0]))
    for key in keys:
        if len(tied) <= count:
            break
        values = key[tied]
        last = np.partition(values, count - 1)[count - 1]
        chosen.append(tied[values < last])
        count -= len(chosen[-1])
        tied = tied[values == last]
    return np.concatenate([*chosen, tied])


def _worst_of(cases: Array) -> Array:
    """The cases to keep, from the misses or the false alarms of one system and lead."""
    times = np.unique(cases["valid"], return_inverse=True)[1]
    return np.asarray(cases[_positions_to_keep(_order_keys(cases), times)])


def _positions_to_keep(keys: list[Array], times: Array) -> Array:
    """The first cases by the keys, and the first of each of the first times. Times count from 0."""
    leaders = np.arange(len(times))
    for key in keys:
        values, time = key[leaders].astype(float, copy=False), times[leaders]
        least = np.full(times.max(initial=0) + 1, np.inf)
        np.minimum.at(least, time, values)
        leaders = leaders[values == least[time]]
    leaders = leaders[_first([key[leaders] for key in keys], _MOST_TIMES)]
    return np.union1d(_first(keys, _MOST_CASES), leaders)


def _worst_in_block(block: LoadedBlock) -> Array:
    search = _BlockSearch(block)
    found = [part for system in range(len(block.forecasts)) for part in search.worst(system)]
    return np.concatenate([np.empty(0, _CASE), *found])


class _BlockSearch:
    """A search of one block for its worst cases, which works out the penalties of only a few.

    The cells of the contingency table are tried from the dearest down, each only at the times and
    leads where it could still hold a case to keep. Arrays are (times, leads, places).
    """

    def __init__(self, block: LoadedBlock) -> None:
        self._block = block
        ((_, cases),) = block.cases(with_probabilities=False)
        self._graded = Reduction(cases, weights=block.weights()).graded()
        self._count = len(block.setup.service.thresholds)
        self._code_type = np.min_scalar_type((self._count + 1) ** 2)
        self._observed_levels = self._levels(self._graded.observed)
        if block.setup.service._likelihood:  # its one event is an event at every threshold
            self._observed_levels = (self._observed_levels > 0) * self._code_type.type(self._count)

    def worst(self, system: int) -> Iterator[Array]:
        """Yield a system's cases to keep, for each lead and kind of error."""
        codes = self._levels(self._graded.forecasts[system])
        codes *= self._count + 1
        codes += self._observed_levels
        for is_miss in (True, False):
            yield from map(_worst_of, self._candidates(system, codes, is_miss))

    def _candidates(self, system: int, codes: Array, is_miss: bool) -> list[Array]:
        """By lead, some of a system's misses or false alarms, with all those to keep among them."""
        index = self._block.index
        by_lead: dict[int, Array] = {}
        # A case must cost this much to be the worst of its time, or among the worst of its lead.
        worst_of_field = np.zeros(index.rows.shape)
        least_of_lead = np.zeros(len(index.leads))
        for most, issued, observed in self._cells(is_miss):
            is_open = (index.rows >= 0) & (most >= np.minimum(worst_of_field, least_of_lead))
            if not is_open.any():
                break
            times, leads = np.nonzero(is_open)
            open_codes = codes if is_open.all() else codes[is_open]
            in_cell = np.flatnonzero(open_codes == issued * (self._count + 1) + observed)
            if not len(in_cell):
                continue
            fields, places = np.divmod(in_cell, codes.shape[-1])
            where = times[fields], leads[fields], places
            penalty, margin = self._penalties_and_margins(where, system, issued, observed)
            np.maximum.at(worst_of_field, where[:2], penalty)
            for column, lead in enumerate(index.leads):
                rows = np.flatnonzero((where[1] == column) & (penalty > 0))
                if not len(rows):
                    continue
                time = where[0][rows]
                keys = [-penalty[rows], -margin[rows], index.valids[time, column], places[rows]]
                rows = rows[_positions_to_keep(keys, time)]
                found = self._cases_at([axis[rows] for axis in where], system, issued, observed)
                found["penalty"], found["margin"] = penalty[rows], margin[rows]
                by_lead[lead] = np.concatenate([by_lead.get(lead, found[:0]), found])
                if len(penalties := by_lead[lead]["penalty"]) >= _MOST_CASES:
                    least_of_lead[column] = np.partition(penalties, -_MOST_CASES)[-_MOST_CASES]
        return list(by_lead.values())

    def _cells(self, is_miss: bool) -> list[tuple[float, int, int]]:
        """The most that a case can cost in each cell, with the cell's two levels, dearest first."""
        graded = self._graded
        costs = graded.parameters.costs[0 if is_miss else 1]
        dearest = np.fmax.reduce(costs.reshape(len(costs), -1), axis=1, initial=0)
        dearest = np.broadcast_to(dearest, self._count)
        factor = (graded.parameters.distance or 1) * (1 + 1e-9)  # the rest allows for rounding
        if graded.weights is not None:
            factor *= float(graded.weights.max())
        cells = []
        for high in range(1, self._count + 1):
            for low in range(high):
                most = factor * float(dearest[low:high].sum())
                if most > 0:
                    cells.append((most, low, high) if is_miss else (most, high, low))
        return sorted(cells, reverse=True)

    def _penalties_and_margins(
        self, where: tuple[Array, ...], system: int, issued: int, level: int
    ) -> tuple[Array, Array]:
        """For the cases at these positions in one cell. One that is not scored has no penalty."""
        block, graded = self._block, self._graded
        low, high = sorted((issued, level))

        def at(array: Array) -> Array:
            if array.size == 1:
                return array.reshape(1)
            return np.asarray(self._by_place(array)[where])

        def by_threshold(array: Array) -> Array:
            array = np.broadcast_to(array, (self._count, *array.shape[1:]))
            return np.stack([at(part) for part in array[low:high]])

        values, cuts, sign = graded.observed
        observed = ValuesAndCuts(at(values), by_threshold(cuts), sign)
        penalty = by_threshold(graded.parameters.costs[0 if level > issued else 1])
        if (discount := graded.discount) is not None:
            edges, ties, limit = discount
            discount = Discount(by_threshold(edges), by_threshold(ties), limit)
            penalty = penalty * replace(graded, observed=observed, discount=discount).outcomes()[1]
        penalty = reduce(
            np.add, penalty
        )  # one threshold after another, whatever the number of cases
        if graded.weights is not None:
            with np.errstate(invalid="ignore"):
                penalty = penalty * at(graded.weights)
        is_scored = (
            is_present(observed.values)
            & is_present(at(graded.forecasts[system].values))
            & at(graded.parameters.present)
            & block.setup.covered[where[2]]
        )
        penalty = np.where(is_scored & (penalty > 0), penalty, 0.0)
        if graded.parameters.likelihood:
            return penalty, np.zeros(len(penalty))
        # The highest threshold that the event passed, or that the false alarm warned of.
        threshold = by_threshold(graded.parameters.thresholds.values)[-1]
        with np.errstate(invalid="ignore"):
            margin = np.abs(block.observed_values(*where) - threshold)
        return penalty, np.where(np.isnan(margin), 0, margin)

    def _cases_at(self, where: list[Array], system: int, issued: int, level: int) -> Array:
        """The cases at these positions in one cell, as yet without their penalties and margins."""
        times, leads, places = where
        index = self._block.index
        cases = np.zeros(len(places), _CASE)
        cases["system"], cases["is_miss"] = system, level > issued
        cases["forecast_category"] = issued
        cases["observed_category"] = min(level, 1) if self._graded.parameters.likelihood else level
        cases["valid"], cases["lead"] = index.valids[times, leads], index.leads[leads]
        cases["place"], cases["observed"] = places, self._block.observed_values(*where)
        return cases

    def _levels(self, graded: ValuesAndCuts) -> Array:
        """How many thresholds each case is beyond. A missing one may have any number."""
        shape = (*self._block.index.rows.shape, *self._block.setup.target.sizes.values())
        values = np.broadcast_to(graded.values, shape)
        is_beyond = np.greater if graded.sign > 0 else np.less
        cuts = [np.broadcast_to(cut if graded.sign > 0 else -cut, shape) for cut in graded.cuts]
        levels = np.zeros(shape, self._code_type)
        step = max(1, _CASES_IN_CACHE // levels[0].size)
        for start in range(0, len(levels), step):
            times = slice(start, start + step)
            for cut in cuts:
                levels[times] += is_beyond(values[times], cut[times]).view(np.uint8)
        return levels.reshape(*shape[:2], -1)

    def _by_place(self, array: Array) -> Array:
        """A view of an array that broadcasts to the cases, with one axis for all the places."""
        target = self._block.setup.target
        array = array.reshape((1,) * (2 + len(target.dims) - array.ndim) + array.shape)
        fields = array.shape[:2]
        flat = np.broadcast_to(array, (*fields, *target.sizes.values())).reshape(*fields, -1)
        return np.broadcast_to(flat, (*self._block.index.rows.shape, target.size))


def _place_labels(setup: ScoringSetup, places: Array) -> dict[str, Array]:
    """Each coordinate and region of the places at these flat positions, by its name."""
    target = setup.target
    if not target.dims:
        return {}
    shape = tuple(target.sizes.values())
    where = np.unravel_index(places, shape)
    # A dim without labels is numbered from 0.
    labels = dict(zip(target.dims, where, strict=True))
    for name, coordinate in target.coords.variables.items():
        if coordinate.dims and set(coordinate.dims) <= set(target.dims):
            labels[str(name)] = coordinate.to_base_variable().set_dims(target.sizes).values[where]
    for grouping in setup.groupings:
        if grouping.dim in labels:
            continue
        groups = grouping.operand.read(dict.fromkeys(target.dims, slice(None)), target.dims)
        groups = np.broadcast_to(groups, (*shape, *groups.shape[len(shape) :]))[where]
        masks = groups > 0 if groups.ndim > 1 else groups[:, None] == np.arange(grouping.size)
        names = grouping.coords[grouping.dim].values.astype(str)
        labels[str(grouping.dim)] = np.array([", ".join(names[mask]) for mask in masks], object)
    return labels
