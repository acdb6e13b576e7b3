"""Why a score is what it is: the CORP decomposition at each threshold, exactly."""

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
    Outcomes,
    Ranked,
    best_among,
    diagnosis,
    own_cuts,
    rank,
    ranked_by,
    sign_of,
)
from firm_xr.forecasts import Observations, as_forecast
from firm_xr.kernels import Array
from firm_xr.matching import BlockParameters, By, Operand
from firm_xr.scoring import (
    AnyForecast,
    BoundForecast,
    Dims,
    GradedBlock,
    Reducer,
    Statistic,
    Sums,
    described,
    for_each_variable,
    rows_along,
    score_units,
    threshold_coordinate,
)
from firm_xr.service import Service, result_attributes

_PARTS = ("issued", "best", "constant", "best_cut", "held_out")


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

    `best_cut` earns B. It is a value to use in place of the threshold, or else a chance or a
    category to exceed. It is the service's own cut if that does as well, and infinite for never
    or always. Where the service's own cut varies among the pooled cases, it is a shift from that.

    B flatters itself. With `folds`, time is cut into as many blocks, each is warned at the cut
    that was best in the others, and `cross_validated_gain` is the share of the score saved.

    The other arguments are those of `score`. Lazy input stays lazy, but the cases of one result
    are sorted together, so they must fit in memory.

    >>> fcst, obs = xr.DataArray([0.0, 60, 70, 90]), xr.DataArray([0.0, 10, 20, 80])
    >>> found = diagnose(fcst, obs, fx.Service([50], [1], 0.5))
    >>> found.miscalibration.values, found.best_cut.values
    (array([0.25]), array([70.]))
    """
    reduce = Reducer(
        service, None, reduce_dims=reduce_dims, preserve_dims=preserve_dims, weights=weights, by=by
    )

    def one(fcst: Any, obs: Any) -> xr.Dataset:
        forecast = as_forecast(fcst, kind, service)
        reduction, order = reduce(forecast, obs), ranked_by(forecast, service)
        cases = reduction.cases
        position, thresholds = None, len(service.thresholds)
        if folds is not None:
            numbers = folds_of(cases.frame, folds, time_dim, reduction.preserved)
            position = cases.append(Operand(numbers.values, numbers.dims))
        varying = {d for cut in own_cuts(order, service) for d in getattr(cut, "dims", ())}
        is_relative = bool(set(map(cases.frame.dim_named, varying)) - set(reduction.preserved))
        rows = reduction.sums(_BestCuts(thresholds, is_relative, folds or 0, position))
        parts = {
            name: rows_along(rows, n * thresholds, threshold=thresholds)
            for n, name in enumerate(_PARTS if folds else _PARTS[:-1])
        }
        parts["best_cut"] = parts["best_cut"] * sign_of(order, service) + 0.0
        words = f"shift in the {order}" if is_relative else order
        variables = diagnosis(
            Sums.of(rows, **parts),
            score_units(service, cases.units),
            f"best {words} to warn beyond",
            cases.units if order == "value" else "1",
        )
        result = described(variables, result_attributes(service, "FIRM score and its causes", None))
        return result.assign_coords(threshold=threshold_coordinate(service, cases.units))

    return for_each_variable(one, fcst, obs=obs)


@dataclass(frozen=True)
class _BestCuts(Statistic):
    """Each of the parts at each threshold. `position` is that of the folds among the operands."""

    thresholds: int
    is_relative: bool
    folds: int
    position: int | None
    weighs_cases = True
    is_additive = False

    @property
    def rows(self) -> int:
        return len(_PARTS) * self.thresholds

    def scratch(self, thresholds: int) -> int:
        return 150 + 50 * thresholds

    def view(
        self, forecast: BoundForecast, blocks: Sequence[Array], terms: BlockParameters
    ) -> tuple[Ranked, Any]:
        folds = 0 if self.position is None else blocks[self.position]
        return rank(forecast, blocks, terms, self.is_relative), folds

    def __call__(self, block: GradedBlock) -> tuple[Array, list[Array]]:
        ranked, folds = block.forecasts[0]
        outcomes = Outcomes.of(block, ranked.issued)
        shape, kept = outcomes.usable.shape, sorted(block.kept)
        cells = [shape[axis] for axis in kept]
        flat = prod(cells), prod(size for axis, size in enumerate(shape) if axis not in kept)

        def by_cell(array: Any) -> Array:
            spread = np.broadcast_to(array, shape)
            return np.moveaxis(spread, kept, range(len(kept))).reshape(flat)

        usable, folds = by_cell(outcomes.usable), by_cell(folds)
        weights = by_cell(1.0 if block.weights is None else block.weights)
        by_threshold = ranked.ranks, ranked.own, *outcomes[1:4]
        arrays = [[by_cell(a[k]) for a in by_threshold] for k in range(self.thresholds)]
        sizes = [size for _, size in block.groups]
        found = np.zeros((2 + self.rows, prod(sizes), flat[0]))
        for group, member in enumerate(_group_masks(block.groups, len(shape))):
            inside = usable & by_cell(member)
            columns = np.flatnonzero(inside.any(axis=0))
            weight = np.where(inside[:, columns], weights[:, columns], 0)
            found[:2, group] = inside.sum(axis=1), weight.sum(axis=1)
            for k, own in enumerate(arrays if columns.size else ()):
                found[2 + k :: self.thresholds, group] = self._fit(
                    weight > 0, folds[:, columns], ranked.inclusive, *(a[:, columns] for a in own)
                )
        found = found.reshape(len(found), *sizes, *cells)
        return found[:2], [found[2:]]

    def _fit(self, counted: Array, folds: Array, inclusive: bool, *arrays: Array) -> list[Array]:
        """The parts, from arrays of (cells, cases)."""
        ranks, own, miss, false_alarm, penalty = arrays
        own = np.where(counted, own, -np.inf).max(axis=1, keepdims=True)
        order = np.argsort(ranks, axis=1)
        issued = penalty.sum(axis=1, where=counted)
        ranks, miss, false_alarm, counted, folds = (
            np.take_along_axis(a, order, axis=1) for a in (ranks, miss, false_alarm, counted, folds)
        )

        def passes(values: Array, cut: Array) -> Array:
            return np.asarray(values >= cut if inclusive else values > cut)

        def learn(cases: Array) -> tuple[Array, Array]:
            """The best cut, and the penalty when the first 0, 1, 2... cases are not warned."""
            below = _running(np.maximum, ranks, cases, -np.inf, 1)
            above = _running(np.minimum, ranks, cases, np.inf, -1)
            curve = _running(np.add, miss, cases, 0, 1) + _running(
                np.add, false_alarm, cases, 0, -1
            )
            curve[below == above] = np.inf  # no cut parts equal forecasts
            cuts = np.where(above == np.inf, np.inf, above if inclusive else below)
            cuts[(below == -np.inf) & (above < np.inf)] = -np.inf
            cuts = np.where(passes(above, own) & ~passes(below, own), own, cuts)
            with np.errstate(invalid="ignore"):
                best = best_among(curve, np.abs(cuts - own))
            return np.take_along_axis(cuts, best[:, None], axis=1), curve

        cut, curve = learn(counted)
        held_out, filled = np.zeros((2, len(ranks)))
        for fold in range(self.folds):
            tested = counted & (folds == fold)
            warned = passes(ranks, learn(counted & ~tested)[0])
            held_out += np.where(warned, false_alarm, miss).sum(axis=1, where=tested)
            filled += tested.any(axis=1)
        # With all of its cases in one fold, a group has no others to learn a cut from.
        held_out[filled < 2] = np.nan
        return [issued, curve.min(axis=1), curve[:, [0, -1]].min(axis=1), cut[:, 0], held_out]


def _running(ufunc: np.ufunc, values: Array, cases: Array, start: float, way: int) -> Array:
    """At each gap between cases: the total, or extreme, of those before it or (-1) after it."""
    ordered = np.where(cases, values, start)[:, ::way]
    padded = np.concatenate([np.full((len(values), 1), start), ordered], axis=1)
    return np.asarray(ufunc.accumulate(padded, axis=1)[:, ::way])


def _group_masks(groupings: Sequence[tuple[Array, int]], ndim: int) -> Iterator[Array]:
    """A mask of the cases in each combination of groups."""
    for groups in np.ndindex(*(size for _, size in groupings)):
        masks = (
            labels[..., n] if labels.ndim > ndim else labels == n
            for (labels, _), n in zip(groupings, groups, strict=True)
        )
        yield reduce(np.logical_and, masks, np.ones((), bool))
