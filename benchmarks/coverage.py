"""How often each 95% interval holds the true difference: python -m benchmarks.coverage

Two calibrated Gaussian systems forecast one synthetic series, all of whose parts follow an AR(1)
process. Their true difference in score is known exactly, from `gaussian_table`.
"""

from __future__ import annotations

import warnings
from itertools import product

import numpy as np
import xarray as xr
from scipy import signal, special

import firm_xr as fx

REPEATS, ALPHA = 2000, 0.75
UNCERTAINTIES = (0.5, 0.7)
METHODS = {
    "t": {"method": "t"},
    "elr": {"method": "elr"},
    "dm, h = 2": {"method": "dm", "horizon": 2},
    "dm, h = 7": {"method": "dm", "horizon": 7},
    "bootstrap": {"method": "bootstrap", "n_resamples": 2000, "seed": 0},
}


def differences(base_rate: float, dates: int, correlation: float) -> tuple[xr.DataArray, float]:
    """Series of the better system's daily score minus the other's, and their true mean."""
    noise = np.random.default_rng(0).standard_normal((3, REPEATS, dates))
    noise[..., 1:] *= np.sqrt(1 - correlation**2)
    parts = signal.lfilter([1], [1, -correlation], noise)
    better, worse = UNCERTAINTIES
    parts *= np.sqrt([1 - worse**2, worse**2 - better**2, better**2])[:, None, None]
    threshold = -special.ndtri(base_rate)
    scores = [
        fx.kernels.quantile_score(
            known + spread * special.ndtri(ALPHA), parts.sum(axis=0), threshold, ALPHA
        )
        for known, spread in ((parts[0] + parts[1], better), (parts[0], worse))
    ]
    tables = fx.synthetic.gaussian_table([ALPHA], [base_rate], UNCERTAINTIES)
    true = fx.Service([threshold], [1], ALPHA).score_table(tables).values.ravel()
    return xr.DataArray(scores[0] - scores[1], dims=("repeat", "time")), true[0] - true[1]


def main() -> None:
    warnings.simplefilter("ignore", fx.IntervalWarning)
    headings = ["base rate", "dates", "correlation", "non-zero dates", *METHODS]
    print(f"| {' | '.join(headings)} |\n|{'---:|' * len(headings)}")
    for setting in product((0.01, 0.05, 0.25), (90, 365, 1460), (0, 0.5, 0.8)):
        series, true = differences(*setting)
        cells = [*map(str, setting), f"{(series != 0).sum('time').mean():.0f}"]
        for options in METHODS.values():
            found = fx.mean_interval(series, "time", **options)
            cells.append(f"{100 * ((found.lower <= true) & (true <= found.upper)).mean():.0f}")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
