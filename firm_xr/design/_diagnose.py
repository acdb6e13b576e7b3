"""Why a score is what it is: the CORP decomposition at each threshold, computed exactly.

`diagnose` sorts the cases by their forecast, and tries every cut: every value beyond which one
might have warned. That needs all the cases at once, so a job uses `_ladder_study` in its place.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from firm_xr.design._folds import folds_of
from firm_xr.design._ranking import (
    CaseOutcomes,
    Ranked,
    best_among,
    cuts_of_directive,
    diagnosis_variables,
    rank_forecasts,
    ranked_by,
    ranking_sign,
)
from firm_xr.forecasts import Observations, as_forecast
from firm_xr.kernels import Array
from firm_xr.matching import BlockParameters, By, Operand
from firm_xr.scoring import (
    AnyForecast,
    BoundForecast,
    Dims,
    GradedBlock,
    ReductionMaker,
    Statistic,
    Sums,
    for_each_variable,
    result_dataset,
    rows_along,
    score_units,
    threshold_coordinate,
)
from firm_xr.service import Service, result_attributes

# The rows of `_BestCuts`: the penalties of what was issued, at the best cut, and of the better of
# never and always warning; the best cut itself; and the cross-validated penalty.
_PARTS = ("issued", "best", "constant", "best_cut", "held_out")
# The directions in which `_running` accumulates.
_BEFORE = 1
_AFTER = -1


def diagnose(
    fcst: AnyForecast,
    obs: Observations | xr.Dataset,
    service: Service,
    *,
    folds: int | None = None,
    time_dim: Hashable | None = None,
    reduce_dims: Dims = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    kind: str | None = None,
) -> xr.Dataset:
    """Split each threshold's `score` into `miscalibration` − `discrimination` + `uncertainty`.

    Let B be the least score from warning whenever the forecast passes some cut, and U the lesser
    of the scores of never and always warning. Then miscalibration is score − B, discrimination is
    U − B and uncertainty is U. Each adds over thresholds.

    `best_cut` is the cut that scores B: a value to use in place of the threshold, or a probability
    or category to exceed. It is the service's own cut if that scores as well, and infinite if never
    or always warning is best. Where the service's cut varies among the pooled cases, `best_cut` is
    an offset from it.

    B is optimistic, since the cut is chosen on the cases that it is scored on. With `folds`, time
    is split into that many periods, each is warned at the cut that was best in the others, and
    `cross_validated_gain` is the share of the score saved.

    The other arguments are those of `score`. Lazy input stays lazy, but the cases of one result
    are sorted together, so they must fit in memory.

    >>> fcst, obs = xr.DataArray([0.0, 60, 70, 90]), xr.DataArray([0.0, 10, 20, 80])
    >>> found = diagnose(fcst, obs, fx.Service([50], [1], 0.5))
    >>> found.miscalibration.values, found.best_cut.values
    (array([0.25]), array([70.]))
    """
    make_reduction = ReductionMaker(
        service, None, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=by
    )

    def for_variable(fcst: Any, obs: Any) -> xr.Dataset:
        forecast = as_forecast(fcst, kind, service)
        reduction = make_reduction(forecast, obs)
        ranking = ranked_by(forecast, service)
        cases = reduction.cases
        thresholds = len(service.thresholds)
        position = None
        if folds is not None:
            numbers = folds_of(cases.frame, folds, time_dim, reduction.preserved)
            position = cases.append(Operand(numbers.values, numbers.dims))
        varying_dims = set()
        for cut in cuts_of_directive(ranking, service):
            if isinstance(cut, xr.DataArray):
                varying_dims |= {cases.frame.dim_named(dim) for dim in cut.dims}
        is_relative = bool(varying_dims - set(reduction.preserved))
        rows = reduction.sums(_BestCuts(thresholds, is_relative, folds or 0, position))
        parts = {
            name: rows_along(rows, n * thresholds, threshold=thresholds)
            for n, name in enumerate(_PARTS if folds else _PARTS[:-1])
        }
        parts["best_cut"] = parts["best_cut"] * ranking_sign(ranking, service) + 0.0
        cut_name = f"shift in the {ranking}" if is_relative else ranking
        variables = diagnosis_variables(
            Sums.of(rows, **parts),
            score_units(service, cases.units),
            f"best {cut_name} to warn beyond",
            cases.units if ranking == "value" else "1",
        )
        result = result_dataset(
            variables, result_attributes(service, "FIRM score and its causes", None)
        )
        return result.assign_coords(threshold=threshold_coordinate(service, cases.units))

    return for_each_variable(for_variable, fcst, obs=obs)


@dataclass(frozen=True)
class _BestCuts(Statistic):
    """The statistic that gives each of `_PARTS` at each threshold, from all the cases at once.

    With `is_relative`, cuts are shifts from the directive's. `folds` is the number of folds for
    cross-validation, and `position` is that of their numbers among the operands.
    """

    thresholds: int
    is_relative: bool
    folds: int
    position: int | None
    weighs_cases = True
    is_additive = False

    @property
    def rows(self) -> int:
        return len(_PARTS) * self.thresholds

    def scratch_bytes(self, thresholds: int) -> int:
        return 150 + 50 * thresholds

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], parameters: BlockParameters
    ) -> tuple[Ranked, Any]:
        folds = 0 if self.position is None else blocks[self.position]
        return rank_forecasts(forecast, blocks, parameters, self.is_relative), folds

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        ranked, folds = block.forecasts[0]
        outcomes = CaseOutcomes.of(block, ranked.issued)
        shape = outcomes.usable.shape
        kept = sorted(block.kept)
        cells = [shape[axis] for axis in kept]
        flat = prod(cells), prod(size for axis, size in enumerate(shape) if axis not in kept)

        def by_cell(array: Any) -> Array:
            """Reshape an array to (cells of the result, the cases of each)."""
            spread = np.broadcast_to(array, shape)
            return np.moveaxis(spread, kept, range(len(kept))).reshape(flat)

        usable = by_cell(outcomes.usable)
        folds = by_cell(folds)
        weights = by_cell(1.0 if block.weights is None else block.weights)
        by_threshold = (
            ranked.ranks,
            ranked.directive_cuts,
            outcomes.miss,
            outcomes.false_alarm,
            outcomes.penalty,
        )
        arrays = [[by_cell(a[k]) for a in by_threshold] for k in range(self.thresholds)]
        sizes = [size for _, size in block.groups]
        # The first two rows are the count and the weight.
        found = np.zeros((2 + self.rows, prod(sizes), flat[0]))
        for group, member in enumerate(_group_masks(block.groups, len(shape))):
            inside = usable & by_cell(member)
            columns = np.flatnonzero(inside.any(axis=0))
            weight = np.where(inside[:, columns], weights[:, columns], 0)
            found[:2, group] = inside.sum(axis=1), weight.sum(axis=1)
            if not columns.size:
                continue
            for k, at_threshold in enumerate(arrays):
                in_group = [array[:, columns] for array in at_threshold]
                found[2 + k :: self.thresholds, group] = self._parts_at_threshold(
                    weight > 0, folds[:, columns], ranked.inclusive, *in_group
                )
        found = found.reshape(len(found), *sizes, *cells)
        return found[:2], [found[2:]]

    def _parts_at_threshold(
        self, counted: Array, folds: Array, inclusive: bool, *arrays: Array
    ) -> list[Array]:
        """Return `_PARTS` at one threshold, from arrays of shape (cells, cases)."""
        ranks, directive_cut, miss, false_alarm, penalty = arrays
        directive_cut = np.where(counted, directive_cut, -np.inf).max(axis=1, keepdims=True)
        order = np.argsort(ranks, axis=1)
        issued = penalty.sum(axis=1, where=counted)
        ranks, miss, false_alarm, counted, folds = (
            np.take_along_axis(a, order, axis=1) for a in (ranks, miss, false_alarm, counted, folds)
        )

        def passes(values: Array, cut: Array) -> Array:
            return np.asarray(values >= cut if inclusive else values > cut)

        def learn(cases: Array) -> tuple[Array, Array]:
            """Return the best cut, and the penalty if the first 0, 1, 2... cases go unwarned."""
            below = _running(np.maximum, ranks, cases, -np.inf, _BEFORE)
            above = _running(np.minimum, ranks, cases, np.inf, _AFTER)
            misses = _running(np.add, miss, cases, 0, _BEFORE)
            curve = misses + _running(np.add, false_alarm, cases, 0, _AFTER)
            curve[below == above] = np.inf  # no cut parts equal forecasts
            cuts = np.where(above == np.inf, np.inf, above if inclusive else below)
            cuts[(below == -np.inf) & (above < np.inf)] = -np.inf
            # The directive's cut stands for the gap that it lies in.
            holds_directive = passes(above, directive_cut) & ~passes(below, directive_cut)
            cuts = np.where(holds_directive, directive_cut, cuts)
            with np.errstate(invalid="ignore"):
                best = best_among(curve, np.abs(cuts - directive_cut))
            return np.take_along_axis(cuts, best[:, None], axis=1), curve

        cut, curve = learn(counted)
        held_out, folds_with_cases = np.zeros((2, len(ranks)))
        for fold in range(self.folds):
            tested = counted & (folds == fold)
            warned = passes(ranks, learn(counted & ~tested)[0])
            held_out += np.where(warned, false_alarm, miss).sum(axis=1, where=tested)
            folds_with_cases += tested.any(axis=1)
        # With all of its cases in one fold, a group has no others to learn a cut from.
        held_out[folds_with_cases < 2] = np.nan
        return [issued, curve.min(axis=1), curve[:, [0, -1]].min(axis=1), cut[:, 0], held_out]


def _running(ufunc: np.ufunc, values: Array, cases: Array, start: float, direction: int) -> Array:
    """Return, at each gap between sorted cases, the total or extreme of those to one side."""
    ordered = np.where(cases, values, start)[:, ::direction]
    padded = np.concatenate([np.full((len(values), 1), start), ordered], axis=1)
    return np.asarray(ufunc.accumulate(padded, axis=1)[:, ::direction])


def _group_masks(groupings: Sequence[tuple[Array, int]], ndim: int) -> Iterator[Array]:
    """Yield a mask of the cases in each combination of groups."""
    for groups in np.ndindex(*(size for _, size in groupings)):
        masks = (
            labels[..., n] if labels.ndim > ndim else labels == n
            for (labels, _), n in zip(groupings, groups, strict=True)
        )
        yield reduce(np.logical_and, masks, np.ones((), bool))
