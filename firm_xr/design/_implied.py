"""What a table says of the rule behind it, and what other measures would make that rule.

`implied_alpha` estimates the α that a service acts on from its contingency table. The other two
show when a forecaster would warn if judged by CSI, Peirce, EDS or Gerrity in place of FIRM.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.forecasts import CategoryProbabilities
from firm_xr.scoring import categorize, result_dataset
from firm_xr.service import Service, read_numbers
from firm_xr.tables import binary_tables, recorded_service, share, within_0_and_1

_METHODS = ("signal_detection", "naive")


def implied_alpha(table: Any, *, method: str = "signal_detection") -> xr.DataArray:
    """An estimate, at each `threshold`, of the α that an existing service acts on (Appendix A.4).

    `"signal_detection"` assumes Gaussian signal and noise of equal variance, and runs 0.05 to
    0.1 high for rare events. It is NaN where POD or POFD is 0, 1 or undefined. `"naive"` is
    false alarms over all errors, is badly biased, and is NaN where there are no errors.

    >>> ocf = [[77984, 259, 37], [199, 136, 50], [6, 15, 27]]
    >>> round(float(implied_alpha(ocf)[0]), 4)
    0.7544
    """
    if method not in _METHODS:
        raise InputError(
            f"method must be one of {list(_METHODS)}, not {method!r}.{suggestion(method, _METHODS)}"
        )
    tables = binary_tables(table)
    if method == "naive":
        alpha = share(tables.false_alarms, tables.false_alarms + tables.misses)
    else:
        signal, noise = (
            scipy.special.ndtri(within_0_and_1(rate)) for rate in (tables.pod, tables.pofd)
        )
        odds = share(tables.hits + tables.misses, tables.false_alarms + tables.correct_negatives)
        alpha = 1 / (1 + odds * np.exp((noise**2 - signal**2) / 2))
    alpha.attrs = {"long_name": "implied risk parameter α", "units": "1", "method": method}
    return alpha.rename("implied_alpha")


def implied_probability(table: Any, service: Service | None = None) -> xr.Dataset:
    """The probability above which to warn next, for a forecaster who optimises each measure.

    At each `threshold`: `csi` is hits / (2 hits + misses + false alarms), which falls with
    skill. `peirce`, also the two-category Gerrity rule, is the base rate. `eds` is 0: always
    warn. `fixed_risk` is FIRM's fixed 1 − α, given if the table or `service` states α.

    >>> found = implied_probability([[90, 2], [4, 4]], fx.Service([50], [1], 0.75))
    >>> {name: round(values.item(), 3) for name, values in found.items()}
    {'csi': 0.286, 'peirce': 0.06, 'eds': 0.0, 'fixed_risk': 0.25}
    """
    tables = binary_tables(table)
    service = service or recorded_service(table)
    variables = {
        "csi": share(tables.hits, 2 * tables.hits + tables.misses + tables.false_alarms),
        "peirce": tables.base_rate,
        "eds": 0 * tables.base_rate,
    }
    if service is not None:
        if len(service.thresholds) != tables.hits.sizes["threshold"]:
            raise InputError(
                f"table has {tables.hits.sizes['threshold']} thresholds and service has "
                f"{len(service.thresholds)}."
            )
        fixed = service.thresholds if service._likelihood else [1 - a for a in service._alphas]
        stacked = xr.concat(xr.broadcast(*map(xr.DataArray, fixed)), "threshold")
        variables["fixed_risk"] = stacked.transpose(..., "threshold")
    long_name = "probability above which to warn, to optimise {}"
    return result_dataset(
        {name: (v, long_name.format(name), "1") for name, v in variables.items()}, {}
    )


def gerrity_category(
    probabilities: xr.DataArray, base_rates: Sequence[float], dim: Hashable | None = None
) -> xr.DataArray:
    """The category with the best expected Gerrity score, the mildest on a tie (section 3.3).

    `probabilities` holds each category's along `dim`, as for `CategoryProbabilities`, and
    `base_rates` each category's frequency. A missing case is NaN.

    >>> int(gerrity_category(xr.DataArray([0.9, 0.08, 0.02], dims="category"), [0.95, 0.04, 0.01]))
    2
    """
    rates = read_numbers(base_rates, "base_rates")
    if len(rates) < 2 or (rates < 0).any() or min(rates[0], rates[-1]) == 0:
        raise InputError(
            "base_rates needs a value for each category, with the first and last above 0."
        )
    # Up to a constant, the Gerrity score is FIRM with these weights and an α for each threshold.
    events = 1 - np.cumsum(rates / rates.sum())[:-1]
    service = Service(np.arange(len(events)), 1 / (events * (1 - events)), list(1 - events))
    category = categorize(CategoryProbabilities(probabilities, dim), service)
    category.attrs = {k: v for k, v in category.attrs.items() if k.startswith("flag_")}
    return category.assign_attrs(long_name="category that optimises the Gerrity score")
