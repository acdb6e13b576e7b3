"""`worst_cases`: list the cases that added most to each system's score, from a results file.

`WorstCases`, in the runner, chose them during scoring and put them in order.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.archive._results import Results, as_results
from firm_xr.readers import RESULTS_MARK
from firm_xr.runner import WORST_PLACE_PREFIX, WORST_PREFIX

_WHEN = ["system", "valid_time", "lead"]
_WHAT = ["forecast_category", "observed_category", "observed", "penalty"]
_ERRORS = ("misses", "false_alarms")


def worst_cases(results: Results, *, errors: str | None = None) -> pd.DataFrame:
    """The 100 cases of each system and lead with the largest penalties, worst first.

    The columns are `system`, `valid_time`, `lead`, the place's coordinates and regions,
    `forecast_category`, `observed_category`, the `observed` value in the service's units, and the
    `penalty`, which includes any case weight. Of equal penalties, the worse is that whose
    observation lies further from its threshold. `errors` may be `"misses"` or `"false_alarms"`,
    for the worst 100 of that kind.

    >>> days = {"time": xr.date_range("2024-01-01", periods=3)}
    >>> fcst, obs = xr.DataArray([60.0, 0.0, 0.0], days), xr.DataArray([10.0, 55.0, 80.0], days)
    >>> rain = fx.Service([50], [1], 0.75)
    >>> results = fx.run({"service": rain, "forecasts": {"a": fcst}, "observations": obs})
    >>> worst_cases(results)[["valid_time", "observed", "penalty"]]
      valid_time  observed  penalty
    0 2024-01-03      80.0     0.75
    1 2024-01-02      55.0     0.75
    2 2024-01-01      10.0     0.25
    """
    results = as_results(results)
    if errors not in (None, *_ERRORS):
        raise InputError(
            f"errors must be one of {list(_ERRORS)}, but got {errors!r}."
            + suggestion(errors, _ERRORS)
        )
    cases = kept_cases(results, errors)
    if cases is None:
        raise InputError(
            f"The results, of format version {results.attrs[RESULTS_MARK]}, hold no worst cases. "
            "Score the job again with this release, which keeps them."
        )
    limit = int(results[f"{WORST_PREFIX}limit"])
    return cases.groupby(["system", "lead"], sort=False).head(limit).reset_index(drop=True)


def kept_cases(results: xr.Dataset, errors: str | None = None) -> pd.DataFrame | None:
    """Every case that the results keep, in order, or None if they are too old to keep any.

    Beyond the worst of each system and lead, these include the worst of each of its worst times.
    """
    if f"{WORST_PREFIX}limit" not in results:
        return None
    if f"{WORST_PREFIX}penalty" not in results:
        return pd.DataFrame(columns=[*_WHEN, *_WHAT])
    columns = {name: results[WORST_PREFIX + name].values for name in _WHEN}
    for name, variable in results.data_vars.items():
        if str(name).startswith(WORST_PLACE_PREFIX):
            label = str(name).removeprefix(WORST_PLACE_PREFIX)
            columns[f"place_{label}" if label in _WHEN + _WHAT else label] = variable.values
    columns |= {name: results[WORST_PREFIX + name].values for name in _WHAT}
    cases = pd.DataFrame(columns)
    # The user may have selected some of the systems, leads or times.
    is_wanted = cases.system.isin(results.system.values.flat)
    is_wanted &= cases.lead.isin(results.lead.values.flat)
    is_wanted &= cases.valid_time.isin(np.atleast_1d(results.valid_time.values))
    if errors is not None:
        is_wanted &= results[f"{WORST_PREFIX}is_miss"].values == (errors == "misses")
    return cases[is_wanted]


def place_columns(cases: pd.DataFrame) -> list[str]:
    """The columns of some worst cases that say where each was."""
    return [name for name in cases.columns if name not in _WHEN + _WHAT]
