"""Verify tiered warnings and ordered categorical forecasts with the FIRM score.

The public interface is the names in `__all__`, here and in the subpackages listed there.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from wrapt import register_post_import_hook as _when_imported

from firm_xr._errors import (
    InputError,
    InputWarning,
    InterpolationWarning,
    IntervalWarning,
    MissingLabelsWarning,
    UnitsWarning,
)
from firm_xr._version import __version__ as __version__

if _TYPE_CHECKING:
    from firm_xr import archive, design, kernels, plot, report, spatial, synthetic, tables
    from firm_xr.archive import (
        events_on,
        open_archive,
        open_pairs,
        open_results,
        pair_in_time,
        read_warnings,
        run,
        to_stations,
        warnings_in_force,
    )
    from firm_xr.checks import check
    from firm_xr.forecasts import (
        CDF,
        Categories,
        CategoryProbabilities,
        Distribution,
        Ensemble,
        Exceedance,
        Quantiles,
        Values,
    )
    from firm_xr.inference import compare, mean_interval
    from firm_xr.scoring import (
        categorize,
        contingency,
        decompose,
        expected_score,
        murphy,
        risk_matrix_score,
        risk_measure,
        score,
        skill,
    )
    from firm_xr.service import Service
    from firm_xr.transforms import persistence, regrid, to_windows


__all__ = [
    "CDF",
    "Categories",
    "CategoryProbabilities",
    "Distribution",
    "Ensemble",
    "Exceedance",
    "InputError",
    "InputWarning",
    "InterpolationWarning",
    "IntervalWarning",
    "MissingLabelsWarning",
    "Quantiles",
    "Service",
    "UnitsWarning",
    "Values",
    "archive",
    "categorize",
    "check",
    "compare",
    "contingency",
    "decompose",
    "design",
    "events_on",
    "expected_score",
    "kernels",
    "mean_interval",
    "murphy",
    "open_archive",
    "open_pairs",
    "open_results",
    "pair_in_time",
    "persistence",
    "plot",
    "read_warnings",
    "regrid",
    "report",
    "risk_matrix_score",
    "risk_measure",
    "run",
    "score",
    "skill",
    "spatial",
    "synthetic",
    "tables",
    "to_stations",
    "to_windows",
    "warnings_in_force",
]

# Names load on first use, so that `firm-xr --help` need not wait for xarray.
_SUBPACKAGES = ("archive", "design", "kernels", "plot", "report", "spatial", "synthetic", "tables")
_HOMES = ("service", "forecasts", "scoring", "transforms", "inference", "checks", "archive")


def __getattr__(name: str) -> object:
    if name in _SUBPACKAGES:
        return _import_module(f"firm_xr.{name}")
    if name in __all__:
        for home in _HOMES:
            module = _import_module(f"firm_xr.{home}")
            if name in module.__all__:
                return getattr(module, name)
    raise AttributeError(f"module 'firm_xr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_when_imported(lambda _: _import_module("firm_xr.accessor"), "xarray")
