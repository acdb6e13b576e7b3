"""Reduce a block to the sums that a results file holds."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from firm_xr._errors import Note, capture_warnings
from firm_xr.archive._block import TIME, Block, Shared, Side
from firm_xr.kernels import FILL_LOW, Array, Graded, is_present, tally_table
from firm_xr.scoring import (
    COUNT,
    FIRST,
    WEIGHT,
    Cases,
    Joined,
    Penalties,
    Reduction,
    Statistic,
    Table,
    TotalPenalties,
)
from firm_xr.service import Service, table_shape, unit_costs
from firm_xr.transforms import Fields


@dataclass
class Outcome:
    """Each of `sums` is (system, rows, *groups, *its scope's dims); none if nothing changed."""

    obs_digest: str
    sums: dict[str, Array] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


def has_one_matrix(service: Service) -> bool:
    """Whether penalties follow from the table, so that a block need add up nothing else."""
    costs = (*service.threshold_weights, *service._alphas)
    costs += service.thresholds if service._likelihood else ()
    return not service._discounts and all(isinstance(cost, float) for cost in costs)


def statistic_for(service: Service) -> Statistic:
    """The table, then if need be the miss, false-alarm and never-warn penalties."""
    table = Table(table_shape(service))
    if has_one_matrix(service):
        return table
    return Joined((table, Penalties(len(service.thresholds)), TotalPenalties(0, 1)))


def load_kernels(_: object) -> None:
    """It takes a worker half a second, which it has while the run is being planned."""
    side = Graded(np.zeros(1, np.float32), np.zeros((1, 1), np.float32), 1)
    tally_table(side, side, ())


def score_block(task: tuple[Block, str | None]) -> Outcome:
    """The task holds the digest of the observations that earlier sums used, if there are any."""
    with capture_warnings() as notes:
        outcome = _score(*task)
    outcome.notes = notes
    return outcome


def _score(block: Block, earlier_digest: str | None) -> Outcome:
    shared, outcome = block.shared, Outcome("")
    skipped = outcome.skipped if shared.skip_bad else None
    obs_fields = block.obs.fetch(skipped)
    outcome.obs_digest = _digest(obs_fields)
    if outcome.obs_digest == earlier_digest:
        return outcome
    observed = block.observations(obs_fields)
    forecasts = [
        block.side(system, order.fetch(skipped))
        for system, order in zip(shared.systems, block.forecasts, strict=True)
    ]
    usable, outcome.dropped = account(block, forecasts, observed)
    obs = (observed.only(usable) if len(forecasts) > 1 else observed).labelled()
    statistic = statistic_for(shared.service)
    each = [
        Cases({system.source.title: forecast.labelled()}, obs, shared.service)
        for system, forecast in zip(shared.systems, forecasts, strict=True)
    ]
    for scope, options in scopes(shared).items():
        reductions = (Reduction(cases.copy(), weights=shared.weights, **options) for cases in each)
        rows = [reduction.sums(statistic).values for reduction in reductions]
        is_whole = shared.weights is None and has_one_matrix(shared.service)
        dtype = np.min_scalar_type(int(rows[0][COUNT].max(initial=0))) if is_whole else float
        outcome.sums[scope] = np.stack(rows, dtype=dtype, casting="unsafe")
    counted = int(outcome.sums["time"][0, COUNT].sum(dtype=np.float64))
    outcome.dropped["threshold or weight missing"] += int(np.count_nonzero(usable)) - counted
    return outcome


def scopes(shared: Shared) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {"time": {"preserve_dims": [TIME, shared.lead]}}
    if shared.regions:
        found["region"] = {**found["time"], "by": list(shared.regions)}
    if shared.maps:
        found["place"] = {"preserve_dims": [shared.lead, *shared.target.dims]}
    return found


def account(block: Block, forecasts: list[Side], observed: Side) -> tuple[Array, dict[str, int]]:
    """The cases that can be scored, and the number lost at each test, in turn."""
    usable = block.wanted.reshape(-1, 1) & block.shared.covered
    issued = [_present(own.numbers) for own in forecasts]
    tests = {
        "threshold or weight missing": block.has_parameters(),
        "observation missing": _present(observed.numbers),
        "forecast missing": reduce(np.logical_or, issued),
        "missing from another system": reduce(np.logical_and, issued) if issued[1:] else np.True_,
    }
    dropped, left = {}, np.count_nonzero(usable)
    for reason, passed in tests.items():
        dropped[reason] = 0
        if not passed.all():
            usable &= passed
            dropped[reason] = int(left - np.count_nonzero(usable))
            left -= dropped[reason]
    return usable, dropped


def _present(numbers: Array) -> Array:
    """Most blocks have no gap, which their maximum shows more cheaply than a mask."""
    return np.ones((1, 1), bool) if numbers.max() < FILL_LOW else is_present(numbers)


def _digest(fields: Fields) -> str:
    values = np.ascontiguousarray(fields.values)
    digest = hashlib.sha1(
        repr(values.tolist()).encode() if values.dtype.kind == "O" else values.data
    )
    digest.update(fields.relative_error.tobytes() + fields.absolute_error.tobytes())
    return digest.hexdigest()[:20]


def named_sums(rows: Array, service: Service, is_weighted: bool) -> dict[str, Array]:
    """From (system, rows, ...). Sums that are the same for every system lose that axis."""
    shape, n = table_shape(service), len(service.thresholds)
    end = FIRST + shape[0] * shape[1]
    table = rows[:, FIRST:end].reshape(len(rows), *shape, *rows.shape[2:])
    if has_one_matrix(service):
        misses, false_alarms, never = _penalties_of(table, service)
    else:
        misses, false_alarms, never = rows[:, end : end + n], rows[:, end + n : -1], rows[0, -1]
    return {
        "count": rows[0, COUNT].astype(np.int64),
        "weight": rows[0, WEIGHT].astype(np.float64),
        "never_warn_penalty": never,
        "miss_penalty": misses,
        "false_alarm_penalty": false_alarms,
        "table": table if is_weighted else table.astype(np.int64, copy=False),
    }


def _penalties_of(table: Array, service: Service) -> tuple[Array, Array, Array]:
    misses, false_alarms = np.empty((2, len(table), len(service.thresholds), *table.shape[3:]))
    never = np.zeros(table.shape[3:])
    parameters = zip(service.thresholds, service.threshold_weights, service._alphas, strict=True)
    for k, own in enumerate(parameters):
        miss_cost, false_alarm_cost = unit_costs(*own, service._likelihood)
        event = 1 if service._likelihood else k + 1
        misses[:, k] = miss_cost * table[:, : k + 1, event:].sum(axis=(1, 2))
        false_alarms[:, k] = false_alarm_cost * table[:, k + 1 :, :event].sum(axis=(1, 2))
        never += miss_cost * table[0, :, event:].sum(axis=(0, 1))
    return misses, false_alarms, never
