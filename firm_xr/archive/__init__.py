"""Score archives of files, and read the results."""

from firm_xr.archive._open import open_archive
from firm_xr.archive._results import open_results, service_of
from firm_xr.archive._run import run
from firm_xr.archive._stations import pair_in_time, to_stations
from firm_xr.archive._summaries import compare, contingency, summarize

__all__ = [
    "compare",
    "contingency",
    "open_archive",
    "open_results",
    "pair_in_time",
    "run",
    "service_of",
    "summarize",
    "to_stations",
]
