"""Reduce a block to a study's sums, and account for the cases that it drops."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from firm_xr._errors import CapturedWarning, capture_warnings
from firm_xr.kernels import FILL_LOW, Array, is_present
from firm_xr.runner._block import WHOLE, Block, Corner, ScorableValues
from firm_xr.runner._ladder import LADDER, LadderTally
from firm_xr.scoring import COUNT, Cases, EachSystem, Reduction, Study, Tabulation
from firm_xr.transforms import Fields

# Among a block's sums, the name of those that have no scope.
NOTICE = "notice"
_REASONS = (
    "threshold or weight missing",
    "observation missing",
    "forecast missing",
    "missing from another system",
)


class Tally(NamedTuple):
    """A worker's task. `obs_digest` is that of the observations behind any earlier sums."""

    block: Block
    study: Study
    scopes: Sequence[str]
    skip_bad: bool
    obs_digest: str | None = None
    ladder: LadderTally | None = None


@dataclass
class Outcome:
    """Each of `sums` is (rows, *its scope's dims). There are none if nothing has changed."""

    obs_digest: str = ""
    sums: dict[str, Array] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    notes: list[CapturedWarning] = field(default_factory=list)


def load_kernels(_: object) -> None:
    """numba takes half a second to start, which can be spent while the files are indexed."""
    from firm_xr.kernels import interleave

    interleave(tuple(np.zeros((4, 1), np.uint8)), np.zeros(4, np.uint8))


def tally(task: Tally) -> Outcome:
    block, setup, outcome = task.block, task.block.setup, Outcome()
    with capture_warnings() as outcome.notes:
        skipped = outcome.skipped if task.skip_bad else None
        obs = block.obs.fetch(skipped)
        outcome.obs_digest = _digest(obs)
        if outcome.obs_digest == task.obs_digest:
            return outcome
        observed = block.observed(obs)
        fetched = (request.fetch(skipped) for request in block.forecasts)
        # Otherwise each system's members are let go before the next one's are read.
        studies = [task.study, *([task.ladder.study] if task.ladder else [])]
        fields = list(fetched) if any(own.needs_probabilities for own in studies) else []
        forecasts = [*map(block.scorable, setup.systems, fields or fetched)]

        def parts(needs_probabilities: bool) -> Iterator[tuple[Corner, Cases]]:
            alike: Any = (
                block.stored_alike(setup.systems, fields)
                if needs_probabilities
                else [(WHOLE, np.True_, [*map(block.labelled, forecasts)])]
            )
            for corner, inside, own in alike:
                named = dict(zip((s.source.title for s in setup.systems), own, strict=True))
                seen = block.labelled(_only(observed, corner, inside), corner)
                yield corner, Cases(named, seen, setup.service)

        plain = [] if all(own.needs_probabilities for own in studies) else [*parts(False)]
        scored, *ranked = (parts(True) if own.needs_probabilities else plain for own in studies)
        for corner, cases in scored:
            _add(outcome.sums, task, corner, cases)
        if task.ladder:
            outcome.sums[LADDER] = task.ladder.sums(block.rectangle, setup, *ranked)
        counted = int(outcome.sums["time"][COUNT].sum())
        outcome.dropped = _account(block, forecasts, observed, counted)
        notice = block.notice(observed) if isinstance(task.study, Tabulation) else None
    outcome.sums = {scope: narrowed(sums) for scope, sums in outcome.sums.items()}
    if notice is not None:
        outcome.sums[NOTICE] = notice
    return outcome


def _only(observed: ScorableValues, corner: Corner, inside: Array) -> ScorableValues:
    if inside.all():
        return observed
    kept = np.zeros((*observed.numbers.shape[:2], 1), bool)
    kept[np.ix_(*corner)] = inside
    return observed._replace(numbers=np.where(kept, observed.numbers, np.float32("nan")))


def _add(sums: dict[str, Array], task: Tally, corner: Corner, cases: Cases) -> None:
    block, setup = task.block, task.block.setup
    for scope in task.scopes:
        reduction = Reduction(cases.copy(), weights=setup.weights, **setup.kept_apart(scope))
        rows = reduction.sums(EachSystem(task.study.statistic, len(setup.systems))).values
        if corner is WHOLE:
            sums[scope] = rows
        elif scope == "place":
            shape = (len(rows), len(corner[1]), *rows.shape[2:])
            sums.setdefault(scope, np.zeros(shape))[:, corner[1]] += rows
        else:
            shape = (*rows.shape[:-2], *block.rectangle.rows.shape)
            where: Any = (..., *np.ix_(*corner))
            sums.setdefault(scope, np.zeros(shape))[where] += rows


def narrowed(sums: Array) -> Array:
    """Counts take a byte or two each, on their way from a worker and in its checkpoint."""
    with np.errstate(invalid="ignore"):
        narrow = sums.astype(
            np.min_scalar_type(int(np.fmax.reduce(sums[COUNT], None, initial=0))), copy=False
        )
    return narrow if np.array_equal(narrow, sums) else sums


def _account(
    block: Block, forecasts: list[ScorableValues], observed: ScorableValues, counted: int
) -> dict[str, int]:
    """The number of cases lost at each test, in turn. `counted` is how many were scored."""
    is_wanted, covered = block.rectangle.rows >= 0, block.setup.covered
    left = np.count_nonzero(is_wanted) * np.count_nonzero(covered)
    dropped = dict.fromkeys(_REASONS, 0)
    if left == counted:
        return dropped
    usable = np.tile(covered, (*is_wanted.shape, 1))
    usable[~is_wanted] = False
    issued = [_present(own.numbers) for own in forecasts]
    tests = (
        block.has_parameters(),
        _present(observed.numbers),
        reduce(np.logical_or, issued),
        reduce(np.logical_and, issued) if issued[1:] else np.True_,
    )
    for reason, passed in zip(_REASONS, tests, strict=True):
        if not passed.all():
            usable &= passed
            dropped[reason] = int(left - np.count_nonzero(usable))
            left -= dropped[reason]
    dropped[_REASONS[0]] += int(left - counted)
    return dropped


def _present(numbers: Array) -> Array:
    """Most blocks have no gap, which their maximum shows more cheaply than a mask."""
    return np.ones((1, 1, 1), bool) if numbers.max() < FILL_LOW else is_present(numbers)


def _digest(fields: Fields) -> str:
    values = np.ascontiguousarray(fields.values)
    digest = hashlib.sha1(
        repr(values.tolist()).encode() if values.dtype.kind == "O" else values.data
    )
    digest.update(fields.relative_error.tobytes() + fields.absolute_error.tobytes())
    return digest.hexdigest()[:20]
