"""Which system is better, and whether the difference is more than noise.

`compare` reduces forecasts in memory to sums for each system and date. `compare_sums` tests such
sums, and also serves those from a job's results file.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.forecasts import Observations
from firm_xr.inference._bounds import IntervalMethod
from firm_xr.inference._guarded import GuardBounds, dearest_errors, guard_bounds_for, largest_case
from firm_xr.inference._intervals import weighted_interval
from firm_xr.inference._relative import relative_interval
from firm_xr.kernels import Array
from firm_xr.matching import By, by_as_list
from firm_xr.scoring import (
    NEVER_WARN,
    Dims,
    Reduction,
    ResultVariables,
    Sums,
    baseline_penalty,
    check_baseline,
    count_variable,
    penalty_difference,
    preserved_dims,
    result_dataset,
    score_units,
    system_cases,
    system_sums,
    time_dim_of,
)
from firm_xr.service import Service, result_attributes

_DATE = "_date"


def compare(
    forecasts: Mapping[Any, Any],
    obs: Observations,
    service: Service,
    *,
    time_dim: Hashable | None = None,
    baseline: str | None = None,
    method: str = "dm",
    horizon: int | xr.DataArray = 1,
    confidence: float = 0.95,
    alternative: str = "two-sided",
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    seed: int | None = None,
    block_length: int | None = None,
    n_resamples: int = 27_000,
    fdr: bool = False,
) -> xr.Dataset:
    """Score named systems of any kinds on their common cases, and test their differences.

    The Dataset holds, along `system`: `score`; `difference` from the baseline, negative where
    the system is better; its `lower` and `upper` bounds and `p_value`; and the `count` of cases.
    The baseline's own difference and bounds are 0, and its p-value is NaN.

    Places are not independent, so the cases of each date along `time_dim` become one value
    before the test. Leads that are pooled are grouped by valid time. Each date weighs by its
    share of the cases.

    Parameters
    ----------
    time_dim
        By default the dim of valid time, or of the runs.
    baseline
        A system's name (the first by default), or `"never_warn"`.
    method
        `"relative"` is the one to base a decision on. It bounds the ratio of the scores, and adds
        `change` (−0.05 is 5% better than the baseline), `change_lower` and `change_upper`. For the
        others, see `mean_interval`.
    fdr
        Add `p_adjusted`: Benjamini–Hochberg p-values over every test in the result. Those under
        0.05 have a false discovery rate of 5%. Use it for maps and many leads.

    The other arguments are those of `score` and `mean_interval`.

    >>> obs = xr.DataArray(np.arange(300.0) % 7, dims="time")
    >>> systems = {"sharp": obs + 1, "blunt": obs + 2}
    >>> result = compare(systems, obs, fx.Service([3], [1], 0.5))
    >>> result.difference.values.round(3), bool(result.lower[1] > 0)
    (array([0.   , 0.072]), True)
    """
    interval_method = IntervalMethod(
        method, confidence, alternative, block_length, n_resamples, seed
    )
    cases, names = system_cases(forecasts, obs, service)
    time = time_dim_of(cases.frame, time_dim)
    kept = preserved_dims(cases.frame, None, preserve_dims)
    if time in kept:
        raise InputError(
            f"The test runs along {time!r}, so it cannot be preserved. Use by= for groups."
        )
    valid = cases.frame.valid_dates()
    if valid is not None and time in valid.dims and set(valid.dims) - {time, *kept}:
        # Leads that share a valid time share its weather, so they are one date of the test.
        cases.frame.cases = cases.frame.cases.assign_coords({_DATE: valid.variable})
        reduction = Reduction(
            cases, preserve_dims=kept, weights=weights, by=[*by_as_list(by), _DATE]
        )
        time = _DATE
    else:
        reduction = Reduction(cases, preserve_dims=[*kept, time], weights=weights, by=by)
    sums = system_sums(reduction, names, never_warn=baseline == NEVER_WARN)
    return compare_sums(
        sums,
        time,
        baseline,
        interval_method,
        horizon,
        fdr,
        service,
        score_units(service, cases.units),
    )


def compare_sums(
    sums: Sums,
    time: Hashable,
    baseline: str | None,
    interval_method: IntervalMethod,
    horizon: Any,
    fdr: bool,
    service: Service,
    units: str | None,
) -> xr.Dataset:
    """Return the result of `compare`, from sums by `system` and along the dim `time`."""
    names = sums["system"].values.tolist()
    baseline = check_baseline(baseline, names)
    reference = baseline_penalty(sums, baseline)
    others = [name for name in names if name != baseline]
    penalty = sums["penalty"].sel(system=others)
    weight = sums["weight"]
    if interval_method.name == "relative":
        costs, one_case = (
            dearest_errors(service),
            largest_case(service, weight, sums["count"], time),
        )
        error_costs = costs[0] * one_case, sum(costs) * one_case
        tested = relative_interval(reference, penalty, weight, error_costs, time, interval_method)
    else:
        difference = penalty_difference(penalty, reference)
        guard_bounds = GuardBounds()
        if interval_method.name == "guarded":
            worse = reference + difference.clip(min=0)
            guard_bounds = guard_bounds_for(service, worse, weight, sums["count"], time)
        means = difference / weight.where(weight > 0)
        tested = weighted_interval(means, weight, time, interval_method, horizon, guard_bounds)
    if fdr:
        tested["p_adjusted"] = _adjust_p_values(tested.p_value)
    tested = tested.rename(mean="difference").reindex(system=names)

    total = sums.sum_over(time)
    score = total.mean("penalty")
    is_other = xr.DataArray(np.isin(names, others), dims="system")
    variables: ResultVariables = {"score": (score, "mean FIRM score", units)}
    long_names = {
        "difference": f"score minus that of {baseline}",
        "lower": "lower bound of the difference",
        "upper": "upper bound of the difference",
    }
    for name, long_name in long_names.items():
        variables[name] = (tested[name].where(is_other, 0 * score), long_name, units)
    if "change" in tested:
        long_names = {
            "change": f"score over that of {baseline}, minus 1",
            "change_lower": "lower bound of the change",
            "change_upper": "upper bound of the change",
        }
        for name, long_name in long_names.items():
            variables[name] = (tested[name].where(is_other, 0 * score), long_name, "1")
    variables["p_value"] = (tested.p_value, "p-value of no difference", "1")
    if fdr:
        variables["p_adjusted"] = (tested.p_adjusted, "p-value adjusted for false discoveries", "1")
    variables["count"] = count_variable(total["count"].broadcast_like(score))
    attrs = result_attributes(service, "comparison of FIRM scores", None)
    return result_dataset(
        variables, attrs | interval_method.attrs | {"baseline": str(baseline)}
    ).transpose("system", ...)


def benjamini_hochberg(p_values: Array) -> Array:
    """Adjust p-values by Benjamini and Hochberg's rule. NaN is no test, and stays NaN."""
    from scipy.stats import false_discovery_control

    adjusted = p_values.copy()
    tested = ~np.isnan(p_values)
    if tested.any():
        adjusted[tested] = false_discovery_control(p_values[tested])
    return adjusted


def _adjust_p_values(p_values: xr.DataArray) -> xr.DataArray:
    """Adjust all the p-values of a result together, lazily if they are lazy."""
    if p_values.chunks is None:
        return p_values.copy(data=benjamini_hochberg(p_values.values))
    return p_values.copy(data=p_values.chunk(-1).data.map_blocks(benjamini_hochberg, dtype=float))
