"""The public functions of a contingency table: its measures, merging, and the Gerrity matrix.

They take a finished table, such as `firm_xr.contingency` gives, and never see the cases.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr.scoring import result_dataset
from firm_xr.service import TABLE_DIMS, read_numbers
from firm_xr.tables._binary import BinaryTables, binary_tables, counts_of, share, within_0_and_1


def measures(table: Any) -> xr.Dataset:
    """The usual measures of a table of counts or weights. Any that is undefined is NaN.

    At each `threshold`: `pod`, `far` (the ratio), `pofd`, `csi`, `ets`, `frequency_bias`,
    `base_rate`, `eds` and `sedi`.
    For the whole table: `gerrity`, `peirce`, `heidke` and `accuracy`.

    >>> found = measures([[90, 2], [4, 4]])
    >>> found.csi.values, round(float(found.peirce), 4)
    (array([0.4]), 0.6241)
    """
    tables = binary_tables(table)
    hits, misses, false_alarms, _ = tables
    hit_share = within_0_and_1(share(hits, tables.total))
    eds = 2 * np.log(within_0_and_1(tables.base_rate)) / np.log(hit_share) - 1

    wrong, by_chance, by_climate = _error_rates(counts_of(table))
    variables = {
        "pod": (tables.pod, "probability of detection"),
        "far": (share(false_alarms, hits + false_alarms), "false alarm ratio"),
        "pofd": (tables.pofd, "probability of false detection"),
        "csi": (share(hits, hits + misses + false_alarms), "critical success index"),
        "ets": (_equitable_threat_score(tables), "equitable threat score"),
        "frequency_bias": (share(hits + false_alarms, hits + misses), "frequency bias"),
        "base_rate": (tables.base_rate, "base rate"),
        "eds": (eds, "extreme dependency score"),
        "sedi": (_sedi(tables), "symmetric extremal dependence index"),
        # Adding 0 * wrong makes it NaN for a table with no diagonal.
        "gerrity": (
            (tables.pod - tables.pofd).mean("threshold", skipna=False) + 0 * wrong,
            "Gerrity score",
        ),
        "peirce": (share(by_chance - wrong, by_climate), "Peirce skill score"),
        "heidke": (share(by_chance - wrong, by_chance), "Heidke skill score"),
        "accuracy": (1 - wrong, "proportion correct"),
    }
    return result_dataset({name: (*pair, "1") for name, pair in variables.items()}, {})


def _equitable_threat_score(tables: BinaryTables) -> Any:
    """The threat score, with the hits that chance would give taken from both of its parts."""
    hits, misses, false_alarms, correct_negatives = tables
    beyond_chance = hits * correct_negatives - misses * false_alarms
    return share(beyond_chance, beyond_chance + (misses + false_alarms) * tables.total)


def _sedi(tables: BinaryTables) -> Any:
    pofd, pod = within_0_and_1(tables.pofd), within_0_and_1(tables.pod)
    log_pofd, log_not_pofd = np.log(pofd), np.log(1 - pofd)
    log_pod, log_not_pod = np.log(pod), np.log(1 - pod)
    numerator = log_pofd - log_not_pofd - log_pod + log_not_pod
    return numerator / (log_pofd + log_not_pofd + log_pod + log_not_pod)


def _error_rates(counts: xr.DataArray) -> list[xr.DataArray]:
    """Return the share of cases in the wrong category, for the forecasts and for two references.

    Both references forecast at random: one with the forecasts' frequencies, and one with the
    observed ones. Errors are used because, with rare events, the shares correct all round to 1.
    """
    forecast_dim, observed_dim = TABLE_DIMS
    joint = share(counts, counts.sum(TABLE_DIMS, skipna=False))
    if counts.shape[-1] != counts.shape[-2]:  # likelihoods and outcomes have no diagonal
        joint = np.nan * joint[..., :2, :]
    forecast = joint.sum(observed_dim, skipna=False)
    observed = joint.sum(forecast_dim, skipna=False)
    by_chance = forecast * observed
    by_climate = observed.rename({observed_dim: forecast_dim}) * observed
    off_diagonal = xr.DataArray(1 - np.eye(joint.shape[-1]), dims=TABLE_DIMS)
    return [
        (shares * off_diagonal).sum(TABLE_DIMS, skipna=False)
        for shares in (joint, by_chance, by_climate)
    ]


def merge_categories(table: Any, groups: Sequence[Sequence[int]]) -> xr.DataArray:
    """The table with each group of neighbouring categories made into one.

    >>> merge_categories([[5, 1, 0], [2, 3, 1], [0, 1, 2]], [[0], [1, 2]]).values
    array([[5., 1.],
           [2., 7.]])
    """
    counts = counts_of(table)
    size = counts.shape[-2]
    is_listed = all(isinstance(group, Sequence) and len(group) for group in groups)
    if not is_listed or [k for group in groups for k in group] != list(range(size)):
        raise InputError(
            f"groups must list each of the categories 0 to {size - 1} once and in order, as in "
            f"[[0], [1, 2]], but got {groups}."
        )
    # A likelihood service's two columns are outcomes, and are not merged.
    dims = TABLE_DIMS if counts.shape[-1] == size else TABLE_DIMS[:1]
    for dim in dims:
        merged = [counts.isel({dim: list(group)}).sum(dim, skipna=False) for group in groups]
        counts = xr.concat(merged, dim).transpose(..., *TABLE_DIMS)
    counts.attrs = {"long_name": "contingency table", "units": "1"}
    return counts.assign_coords({dim: np.arange(counts.sizes[dim]) for dim in TABLE_DIMS})


def gerrity_matrix(base_rates: Any) -> xr.DataArray:
    """The Gerrity reward for each forecast and observed category. Higher is better.

    `base_rates` holds each category's frequency or count, as a list or along `observed_category`.
    The matrix is NaN if the first or last category never occurs.

    >>> gerrity_matrix([0.8, 0.2]).values
    array([[ 0.25, -1.  ],
           [-1.  ,  4.  ]])
    """
    forecast, observed = TABLE_DIMS
    if not isinstance(base_rates, xr.DataArray):
        base_rates = xr.DataArray(read_numbers(base_rates, "base_rates"), dims=observed)
    size = base_rates.sizes.get(observed, 0)
    if (
        size < 2
        or forecast in base_rates.dims
        or (base_rates.chunks is None and (base_rates < 0).any())
    ):
        raise InputError(f"base_rates needs two or more values of 0 or more, along {observed!r}.")
    rates = base_rates.astype(float).transpose(observed, ...)
    issued, outcome = (xr.DataArray(np.arange(size), {dim: np.arange(size)}) for dim in TABLE_DIMS)
    matrix: Any = 0
    for k in range(1, size):
        below, above = (part.sum(observed, skipna=False) for part in (rates[:k], rates[k:]))
        odds = share(above.where(above > 0), below)
        reward = xr.where(outcome < k, odds, 1 / odds)
        matrix = matrix + xr.where((issued < k) == (outcome < k), reward, -1 + 0 * odds) / (
            size - 1
        )
    matrix.attrs = {"long_name": "Gerrity scoring matrix", "units": "1"}
    return matrix.rename("gerrity_matrix").transpose(..., *TABLE_DIMS)
