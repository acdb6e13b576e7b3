"""`contributions`: how much of an overall score comes from each region or other group.

It sums the penalties once by group and once over all cases, and returns the ratios of those sums.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from firm_xr._errors import InputError
from firm_xr.forecasts import Observations, as_forecast
from firm_xr.matching import By
from firm_xr.scoring import (
    NEVER_WARN,
    Dims,
    Reduction,
    baseline_penalty,
    check_baseline,
    result_dataset,
    score_units,
    system_cases,
    system_sums,
)
from firm_xr.service import Service, result_attributes


def contributions(
    fcst: Any,
    obs: Observations,
    service: Service,
    *,
    by: By,
    baseline: str | None = None,
    preserve_dims: Dims = None,
    weights: xr.DataArray | None = None,
    kind: str | None = None,
) -> xr.Dataset:
    """How much of the overall score comes from each group of `by`.

    The Dataset holds each group's own mean `score`, its `contribution` to the overall mean, the
    `share` of the total that this is, and its `case_share`. Wet regions have a share far above
    their case share, so they decide a ranking. Contributions sum to the overall score when the
    groups cover every case once.

    If `fcst` is a dict of systems, they are scored on their common cases along `system`, and
    `difference`, `difference_contribution` and `difference_share` measure each from `baseline`,
    as in `compare`.

    >>> region = xr.DataArray(["wet", "dry", "dry", "dry"], dims="site", name="region")
    >>> obs = xr.DataArray([80.0, 0.0, 0.0, 0.0], dims="site")
    >>> fcst = xr.DataArray([10.0, 60.0, 0.0, 0.0], dims="site")
    >>> contributions(fcst, obs, fx.Service([50], [1], 0.75), by=region).share.values
    array([0.25, 0.75])
    """
    if by is None:
        raise InputError("by is None. Give the regions as labels or masks.")
    is_named = isinstance(fcst, Mapping)
    named = fcst if is_named else {"fcst": fcst}
    if kind is not None:
        named = {name: as_forecast(system, kind, service) for name, system in named.items()}
    cases, names = system_cases(named, obs, service)
    options: dict[str, Any] = {"preserve_dims": preserve_dims, "weights": weights}
    parts, total = (
        system_sums(Reduction(cases.copy(), by=grouping, **options), names, baseline == NEVER_WARN)
        for grouping in (by, None)
    )
    units = score_units(service, cases.units)

    def measures(by_group: xr.DataArray, overall: xr.DataArray) -> tuple[xr.DataArray, ...]:
        """From summed penalties: each group's mean, its part of the overall mean, and its share."""
        return (
            _ratio(by_group, parts["weight"]),
            _ratio(by_group, total["weight"]),
            _ratio(by_group, overall),
        )

    score, contribution, share = measures(parts["penalty"], total["penalty"])
    variables = {
        "score": (score, "mean FIRM score", units),
        "contribution": (contribution, "contribution to the overall score", units),
        "share": (share, "share of the overall score", "1"),
        "case_share": (_ratio(parts["weight"], total["weight"]), "share of cases", "1"),
        "count": (parts["count"].astype("int64"), "number of cases", "1"),
    }
    attrs = result_attributes(service, "contributions to the FIRM score", None)
    if len(names) > 1 or baseline is not None:
        attrs["baseline"] = baseline = check_baseline(baseline, names)
        gaps = (sums["penalty"] - baseline_penalty(sums, baseline) for sums in (parts, total))
        difference, contribution, share = measures(*gaps)
        variables |= {
            "difference": (difference, f"score minus that of {baseline}", units),
            "difference_contribution": (
                contribution,
                "contribution to the overall difference",
                units,
            ),
            "difference_share": (share, "share of the overall difference", "1"),
        }
    result = result_dataset(variables, attrs)
    return result if is_named else result.isel(system=0, drop=True)


def _ratio(above: xr.DataArray, below: xr.DataArray) -> xr.DataArray:
    return above / below.where(below != 0)
